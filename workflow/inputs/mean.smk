# Which files the learned mean reads.

from phenomcal.reference.mean.source_sets import source_sets
from phenomcal.reference.download import precessing_surrogate_path
from phenomcal.settings.mean import FETCHED_SURROGATE
from phenomcal.waveform.models import DATA_FILES

MEAN = f"{WHOLE}/mean"
LEARNING = settings.whole_signal.mean
MEAN_TEACHERS = settings.whole_signal.mean_teachers
MEAN_DEVICE = LEARNING.device or settings.flowmc.device
NETWORKS = ("first", "final")[: len(MEAN_TEACHERS)]
RIVALS = list(dict.fromkeys(["IMRPhenomXPNR", "IMRPhenomTPHM", *MEAN_TEACHERS[:1]]))
FETCHED_FILE = str(precessing_surrogate_path(settings.surrogate))


@cache
def mean_sets():
    """Return the sets of sources by role. They are made only when a job asks for them."""
    if not MEAN_TEACHERS:
        sys.exit(
            "configuration: whole_signal.mean is not built. It needs build: true, a teacher and an error bar."
        )
    sets = source_sets(settings.whole_signal)
    for chosen in chain(*sets.values()):
        register(chosen)
    return sets


def sources_of(role, folder, chosen=slice(None)):
    return lambda _: batch_files(f"{MEAN}/{folder}", mean_sets()[role][chosen])


def teachers_file(model):
    """Return the file that a teacher of the mean needs, if any."""
    if model not in DATA_FILES:
        return data_file(model)
    return ancient(FETCHED_FILE if LEARNING.surrogate == FETCHED_SURROGATE else LEARNING.surrogate)


def source_inputs(wildcards):
    mean_sets()
    return {"data_file": teachers_file(waveform_set(wildcards.set).teacher)}


def error_bar_file(_):
    return [] if LEARNING.error_bar else f"{WHOLE}/{ALL_MODES.name}.json"


def earlier_network(wildcards):
    return f"{MEAN}/first.json" if wildcards.network == "final" else []


def examples_of(wildcards):
    return sources_of(wildcards.network, f"examples/{wildcards.network}")(wildcards)


def mean_on_gpu_rule():
    """A pattern for the networks that go to `fit_network_on_gpu`: none, unless the profile names that rule."""
    configured = "fit_network_on_gpu" in workflow.resource_settings.overwrite_resources
    return "first|final" if configured and MEAN_DEVICE == "gpu" else "(?!)"


def network_binaries(wildcards):
    return LEARNING.binaries if wildcards.network == "first" else LEARNING.surrogate_binaries
