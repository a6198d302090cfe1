# Which files the calibration of all modes reads.

from itertools import chain

from phenomcal.reference.view_sets import view_sets
from phenomcal.waveform.models import ALL_MODES

MODES = f"{WHOLE}/modes"
MODE_TEACHERS = settings.whole_signal.mode_teachers


@cache
def mode_sets():
    """Return the sets of views by role. They are checked only when a job asks for them."""
    sets = view_sets(settings.whole_signal, whole_sets()["simulations"].file)
    or_exit(preflight.check_modes, sets)
    for chosen in chain(*sets.values()):
        register(chosen)
    return sets


def views_of(role):
    return lambda _: batch_files(f"{MODES}/views", mode_sets()[role])


def view_teacher(wildcards):
    mode_sets()
    return waveform_set(wildcards.set).teacher


def view_inputs(wildcards):
    return waveform_inputs(wildcards, view_teacher(wildcards))
