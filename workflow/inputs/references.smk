# Which files hold each set of waveforms.

from contextlib import suppress

from phenomcal.reference.download import surrogate_path
from phenomcal.reference.waveform_sets import waveform_sets
from phenomcal.reference.sxs_download import DOWNLOADS

WAVEFORM_SETS = {}
"""By name, as they are asked for: naming a set reads its files."""


def known(chosen):
    name = or_exit(name_of, chosen)
    WAVEFORM_SETS[name] = chosen
    return name


@cache
def name_of(chosen):
    return chosen.name


def waveform_set(name):
    """A job on a cluster starts from its own output, so nothing has asked for its set."""
    if name in WAVEFORM_SETS:
        return WAVEFORM_SETS[name]
    for calibration in settings.calibration_names:
        for chosen in waveform_sets(settings.recipe(calibration), settings.reference).values():
            with suppress(InputError):
                if name.startswith(chosen.kind) and name_of(chosen) == name:
                    return WAVEFORM_SETS.setdefault(name, chosen)
    sys.exit(f"No setting gives the waveforms {name}. Did their files change during the run?")


@cache
def batches_of(name):
    return waveform_set(name).batches()


def batch_files(folder, chosen):
    if not chosen:
        return []
    name = known(chosen)
    return [f"{folder}/waveforms/{name}/{batch}.npz" for batch in range(len(batches_of(name)))]


def spectra(role):
    """An input function: the files of the set that has this role in a calibration, if there is one."""
    return lambda wildcards: batch_files(
        RESULTS, waveform_sets(recipe(wildcards), settings.reference).get(role)
    )


def waveform_settings(wildcards):
    return waveform_set(wildcards.set).model_dump(mode="json")


def data_file(model):
    if model in ("SEOBNRv5HM", "SEOBNRv5PHM"):
        return built("pyseobnr")
    return ancient(str(surrogate_path(settings.surrogate))) if model == "NRHybSur3dq8" else []


def waveform_inputs(wildcards, reference=settings.reference):
    chosen, entries = waveform_set(wildcards.set), batches_of(wildcards.set)[int(wildcards.batch)]
    return {
        "downloads": [str(file) for entry in entries for file in entry.files if file.parent == DOWNLOADS],
        "data_file": data_file(reference if chosen.kind != "simulations" else None),
    }
