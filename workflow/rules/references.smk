"""Reference waveforms, in parallel batches."""

from phenomcal.reference.download import surrogate_path
from phenomcal.settings.waveform_sets import waveform_sets

WAVEFORM_SETS = {
    chosen.name: chosen
    for name in settings.calibration_names
    for chosen in waveform_sets(settings.recipe(name), settings.reference).values()
}


@cache
def batches_of(name):
    return WAVEFORM_SETS[name].batches()


def spectra(role):
    """An input function: the files of the set that has this role in a calibration, if there is one."""

    def files(wildcards):
        chosen = waveform_sets(recipe(wildcards), settings.reference).get(role)
        count = len(batches_of(chosen.name)) if chosen else 0
        return [f"{RESULTS}/waveforms/{chosen.name}/{batch}.npz" for batch in range(count)]

    return files


def data_file(model):
    return ancient(str(surrogate_path(settings.surrogate))) if model == "NRHybSur3dq8" else []


def waveform_inputs(wildcards):
    chosen, entries = WAVEFORM_SETS[wildcards.set], batches_of(wildcards.set)[int(wildcards.batch)]
    files = [chosen.file, *(file for entry in entries for file in (entry.file, entry.lower_resolution))]
    return {
        "user_files": [str(file) for file in files if file],
        "data_file": data_file(settings.reference if chosen.kind != "simulations" else None),
    }


if not settings.surrogate.file:

    rule download_surrogate:
        output:
            update(str(surrogate_path(settings.surrogate))),
        log:
            log_of("download_surrogate"),
        benchmark:
            benchmark_of("download_surrogate")
        localrule: True
        retries: 0  # the download makes its own attempts
        threads: 1
        resources:
            **needs(200, 30),
        script:
            "../scripts/download_surrogate.py"


rule waveforms:
    input:
        unpack(waveform_inputs),
    output:
        spectra=f"{RESULTS}/waveforms/{{set}}/{{batch,[0-9]+}}.npz",
    log:
        log_of("waveforms/{set}/{batch}"),
    benchmark:
        benchmark_of("waveforms/{set}/{batch}")
    threads: 1
    resources:
        **needs(1000, 10),
    params:
        reference=settings.reference,
        set=lambda wildcards: WAVEFORM_SETS[wildcards.set].model_dump(mode="json"),
    script:
        "../scripts/waveforms.py"
