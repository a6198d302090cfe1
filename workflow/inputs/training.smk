# The inputs and parameters of the training rules.

import json


def fit_inputs(wildcards):
    chosen, folder = recipe(wildcards), CALIBRATION.format(**wildcards)
    if chosen.calibration_file:
        return {"given": chosen.calibration_file}
    chains = {"chains": f"{folder}/chains.npz"} if chosen.training.method == "flowMC" else {}
    return {"spectra": f"{folder}/training_set.npz", **chains}


def likelihood_settings(wildcards):
    chosen = recipe(wildcards)
    return {
        "sigma_mm": chosen.sigma_mm,
        "training": chosen.training.model_dump(mode="json"),
        "minimum_frequency": chosen.waveforms.minimum_frequency,
        "seed": settings.seed,
    }


def sampler_settings(wildcards):
    return json.dumps(likelihood_settings(wildcards) | {"flowmc": recipe(wildcards).flowmc.model_dump()})
