# Which files the whole-signal calibration reads.

from phenomcal.reference.waveform_sets import whole_signal_sets
from phenomcal.settings.shipped import BASE_NAMES
from phenomcal.waveform.models import ANCHOR

WHOLE = f"results/{settings.whole_signal.teacher}/whole_signal"
CONFIRMATION = f"{WHOLE}/recoveries/{{rank,[0-9]+}}_snr{{snr,[0-9]+}}"
CONFIRMED = [(rank, snr) for rank in range(settings.whole_signal.recoveries) for snr in (300, 1000)]


@cache
def whole_sets():
    """Return the sets of spectra by role. They are checked only when a job asks for them."""
    listed = "config/simulations.csv"
    default = listed if Path(listed).is_file() else f"{workflow.basedir}/{listed}"
    sets = whole_signal_sets(settings.whole_signal, settings.whole_signal.simulations or default)
    or_exit(preflight.check_whole_signal, sets, settings.whole_signal.teacher)
    for chosen in sets.values():
        register(chosen)
    return sets


def whole_spectra(role):
    return lambda _: batch_files(f"{WHOLE}/waveforms", [whole_sets().get(role)])


def whole_waveform_inputs(wildcards):
    whole_sets()
    return waveform_inputs(wildcards, settings.whole_signal.teacher)


def confirmations(name):
    return [f"{WHOLE}/recoveries/{rank}_snr{snr}/{name}" for rank, snr in CONFIRMED]
