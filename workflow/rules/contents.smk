# Results follow what their files hold. Snakemake would judge an input by its path and its date, so the
# user's files and our own code are parameters: their digests are compared, and their paths are not.

from phenomcal.files.digests import by_content, content_digest
from phenomcal.inputs.noise import curve_digest
from phenomcal.reference.catalogue import catalogue_digest
from phenomcal.reference.simulation_files import simulation_digest
from phenomcal.settings.strain import strain_digest

DIGESTS = {
    "files": strain_digest,
    **dict.fromkeys(("calibration_file", "simulation_calibration"), content_digest),
    **dict.fromkeys(("file", "simulations"), catalogue_digest),
    **dict.fromkeys(("asd", "psd"), curve_digest),
    "simulation": simulation_digest,
    "cache": lambda _: None,
}


def contents(*files):
    """A parameter that changes with our own files. One that has moved would silently stop counting."""

    def digests(_):
        assert all(Path(file).is_file() for file in files), files
        return [content_digest(file) for file in files]

    return digests


def uncompared(value):
    """Snakemake compares no parameter whose function takes `output`."""
    return lambda wildcards, output: value(wildcards) if callable(value) else value


def with_files(name, value, **more):
    """Two parameters: settings that name files, for the script, and the same by content, for Snakemake."""
    given = value if callable(value) else lambda _: value
    digests = DIGESTS | more
    return {name: uncompared(given), "contents": lambda wildcards: by_content(given(wildcards), digests)}


SUMMARISED = {
    **settings.model_dump(mode="json", include={"reference", "seed", "noise_curves", "inference"}),
    **recipe_named("main").model_dump(mode="json"),
    "injections": {name: settings.injection(name).model_dump(mode="json") for name in settings.injections},
}
UNRECORDED = workflow.is_main_process and not has_records()


@cache
def check_records():
    """Called as jobs are planned, by when it is known whether all are forced."""
    if UNRECORDED and not workflow.dag_settings.forceall:
        or_exit(paper_preflight.check_unrecorded, f"{RESULTS}/summary.json", SUMMARISED)
