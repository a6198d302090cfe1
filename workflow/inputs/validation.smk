# The inputs of the validation rules.


def trained_on(wildcards):
    """A calibration that came from a file has no training set here."""
    folder = CALIBRATION.format(**wildcards)
    return [] if recipe(wildcards).calibration_file else [f"{folder}/training_set.npz"]


def simulation_files(wildcards):
    if not recipe(wildcards).validation.simulations:
        sys.exit("configuration: validation.simulations is null. Name a CSV of NR files (docs/own-data.md).")
    return spectra("simulations")(wildcards)
