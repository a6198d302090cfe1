# Which files hold each set of reference signals, be they spectra or views.

from contextlib import suppress

from phenomcal.reference.download import surrogate_path
from phenomcal.reference.waveform_sets import waveform_sets
from phenomcal.reference.sxs_download import DOWNLOADS
from phenomcal.settings.references import REFERENCES

WAVEFORM_SETS = {}
"""The sets by name. Each is added only when it is asked for, because naming a set reads its files."""


def register(chosen):
    """Return the set's name, under which jobs can then find it."""
    name = or_exit(name_of, chosen)
    WAVEFORM_SETS[name] = chosen
    return name


@cache
def name_of(chosen):
    return chosen.name


def waveform_set(name):
    """Return the set of this name. On a cluster nothing may have registered it, so it is searched for."""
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


def batch_files(folder, sets):
    """Return the file of every batch of these sets. A None among them stands for no set."""
    names = [register(chosen) for chosen in sets if chosen]
    return [f"{folder}/{name}/{batch}.npz" for name in names for batch in range(len(batches_of(name)))]


def spectra(role):
    """An input function: the files of the set that has this role in a calibration, if there is one."""
    return lambda wildcards: batch_files(
        f"{RESULTS}/waveforms", [waveform_sets(recipe(wildcards), settings.reference).get(role)]
    )


def set_settings(wildcards):
    return waveform_set(wildcards.set).model_dump(mode="json")


def program_of(model):
    return REFERENCES[model].program if model in REFERENCES else None


def data_file(model):
    """Return the file that must be built or downloaded before the model can run, if there is one."""
    if program_of(model) == "pyseobnr":
        return built("pyseobnr")
    return ancient(str(surrogate_path(settings.surrogate))) if program_of(model) == "gwsurrogate" else []


def waveform_inputs(wildcards, reference=settings.reference):
    """Return the downloads and the model's data file that one batch needs."""
    chosen = waveform_set(wildcards.set)
    entries = batches_of(wildcards.set)[int(wildcards.batch)] if chosen.file else []
    return {
        "downloads": [str(file) for entry in entries for file in entry.files if file.parent == DOWNLOADS],
        "data_file": data_file(reference if chosen.kind != "simulations" else None),
    }
