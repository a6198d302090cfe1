"""Mismatches before and after training."""


def trained_on(wildcards):
    """A calibration that came from a file has no training set here."""
    folder = CALIBRATION.format(**wildcards)
    return [] if recipe(wildcards).calibration_file else [f"{folder}/training_set.npz"]


def simulation_files(wildcards):
    if not recipe(wildcards).validation.simulations:
        sys.exit("configuration: validation.simulations is null. Name a CSV of NR files (docs/own-data.md).")
    return spectra("simulations")(wildcards)


rule validate:
    input:
        calibration=f"{CALIBRATION}/calibration.json",
        training=trained_on,
        validation=spectra("validation"),
    output:
        table=f"{CALIBRATION}/validation.csv",
        examples=f"{CALIBRATION}/mismatch_draws.csv",
    log:
        log_of("validate/{calibration}"),
    benchmark:
        benchmark_of("validate/{calibration}")
    threads: 1
    resources:
        **needs(1000, 10),
    params:
        draws=setting("validation.draws"),
        seed=settings.seed,
    script:
        "../scripts/validate.py"


use rule validate as validate_on_simulations with:
    input:
        calibration=f"{CALIBRATION}/calibration.json",
        training=[],
        validation=simulation_files,
    output:
        table=f"{CALIBRATION}/simulations.csv",
    log:
        log_of("simulations/{calibration}"),
    benchmark:
        benchmark_of("simulations/{calibration}")


rule simulations:
    input:
        f"{RESULTS}/calibration/main/simulations.csv",
