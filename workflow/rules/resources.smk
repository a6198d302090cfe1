# What each job asks of a scheduler: about twice the memory and five times the time in its benchmark, on
# top of 500 MB for Snakemake's own processes in a cluster job.

from phenomcal.settings.references import REFERENCES


# Each takes seconds, which is less than a wait in any queue.
localrules:
    inject,
    validate,
    validate_on_simulations,
    training_trace,
    coefficient_corner,
    mismatch_map,
    mismatch_distributions,
    injection_corner,
    summary,
    report,


def needs(megabytes, minutes):
    """Numbers, or functions of the wildcards. A job that is retried gets twice as much of both each time."""

    def doubling(first):
        base = first if callable(first) else lambda _: first
        return lambda wildcards, attempt: base(wildcards) * 2 ** (attempt - 1)

    return {"mem_mb": doubling(megabytes), "runtime": doubling(minutes)}


def gpus(wildcards):
    return int(recipe(wildcards).flowmc.device == "gpu")


def training_megabytes(wildcards):
    """A chain's default run is 0.5 MB, and is copied several times. CUDA's share is an allowance."""
    return 2500 + 8 * recipe(wildcards).flowmc.chains + 4000 * gpus(wildcards)


def training_minutes(wildcards):
    """In proportion to the chains on a CPU. The GPU's hour is an allowance."""
    return 60 if gpus(wildcards) else max(15, recipe(wildcards).flowmc.chains // 2)


def fit_megabytes(wildcards):
    return 1500 + 8 * recipe(wildcards).flowmc.chains


def fit_minutes(wildcards):
    return 10 + recipe(wildcards).flowmc.chains // 40


# The surrogate's are an allowance: it has not been measured.
WAVEFORM_NEEDS = {"gwsurrogate": (4000, 30), "pyseobnr": (2000, 10)}.get(
    REFERENCES[settings.reference].program, (1000, 10)
)
