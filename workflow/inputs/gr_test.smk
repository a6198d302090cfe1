# What the tests of general relativity read.

from phenomcal.files.digests import digest
from phenomcal.reference.catalogue import read_catalogue
from phenomcal.paper.studies.gr_test.signals import checks

GR = f"{RESULTS}/studies/gr_test"
GR_MASS, GR_MODEL = "{mass,[0-9.]+}", "{model,original|aware}"
GR_CHECK = f"{GR}/checks/{{check}}/result.hdf5"
NO_SIMULATIONS = (
    "configuration: gr_test.simulations names no catalogue. docs/gr-tests.md shows how to give one."
)


@cache
def gr_settings():
    """Checked only when they are asked for."""
    or_exit(paper_preflight.check_gr_test, named)
    return settings.gr_test


def gr_keys(*keys):
    """A job gets those of the settings that it uses, so that no other reruns it."""
    used = {"orders", "noise_curves", "fast", *keys}
    return with_files("settings", lambda _: gr_settings().model_dump(mode="json", include=used))


def gr_calibration(model):
    return f"{RESULTS}/calibration/{gr_settings().calibration}/calibration.json" if model == "aware" else []


def gr_parts(kind):
    return lambda _: expand(
        f"{GR}/{kind}/{{mass}}/{{model}}.csv", mass=gr_settings().total_masses, model=MODELS
    )


@cache
def gr_simulations():
    """Each is named after what it holds, so that adding one to the catalogue reruns no other."""
    entries = read_catalogue(gr_settings().simulations or sys.exit(NO_SIMULATIONS))
    return {digest([entry.contents, entry.place]): (row, entry) for row, entry in enumerate(entries)}


def gr_simulation(wildcards):
    if wildcards.simulation not in gr_simulations():
        sys.exit(f"No row gives the simulation {wildcards.simulation}. Did its files change during the run?")
    return gr_simulations()[wildcards.simulation]


def gr_downloads(wildcards):
    return [str(file) for file in gr_simulation(wildcards)[1].files if file.parent == DOWNLOADS]


def gr_simulation_parts(_):
    return expand(f"{GR}/simulations/{{name}}/{{model}}.csv", name=gr_simulations(), model=MODELS)


GR_CHECKS = {"mass{:g}_order{:g}_snr{:g}_{}_{}".format(*each): each for each in checks(settings.gr_test)}


def gr_check_sampler(wildcards):
    if GR_CHECKS[wildcards.check].engine == "fast":
        return {"fast": settings.inference.fast.model_dump()}
    return {"engine": "dynesty", "dynesty": gr_settings().dynesty.model_dump()}


def gr_check_injection(wildcards):
    chosen = gr_settings()
    return {
        "injection": GR_CHECKS[wildcards.check].injection(chosen).model_dump(mode="json"),
        "noise_curves": {name: curve.model_dump() for name, curve in chosen.curves.items()},
        "seed": settings.seed,
    }
