# Which files the calibration of all modes reads.

from phenomcal.reference.view_sets import view_sets

MODES = f"{WHOLE}/modes"
MODE_TEACHERS = settings.whole_signal.mode_teachers


@cache
def mode_sets():
    """By role, and then by name. Checked only when they are asked for."""
    sets = view_sets(settings.whole_signal, whole_sets()["simulations"].file)
    or_exit(preflight.check_modes, sets)
    return {role: {or_exit(name_of, each): each for each in listed} for role, listed in sets.items()}


def view_set(wildcards):
    return next(named[wildcards.set] for named in mode_sets().values() if wildcards.set in named)


@cache
def view_batches(chosen):
    return chosen.batches()


def views_of(role):
    return lambda _: [
        f"{MODES}/views/{name}/{batch}.npz"
        for name, chosen in mode_sets()[role].items()
        for batch in range(len(view_batches(chosen)))
    ]


def view_inputs(wildcards):
    chosen = view_set(wildcards)
    entries = view_batches(chosen)[int(wildcards.batch)] if chosen.file else []
    return {
        "downloads": [str(file) for entry in entries for file in entry.files if file.parent == DOWNLOADS],
        "data_file": data_file(chosen.teacher),
    }
