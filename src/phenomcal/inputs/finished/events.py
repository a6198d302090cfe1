"""The data of a run that `phenomcal event` made, prepared again from its strain files and its settings."""

from collections.abc import Sequence
from pathlib import Path

from phenomcal.errors import InputError
from phenomcal.inputs.finished.runs import FinishedRun
from phenomcal.inputs.record import Data
from phenomcal.inputs.recording import AFTER_MERGER, Recording
from phenomcal.inputs.strain import Strain
from phenomcal.settings.events import Event, Reweighting

_OF_THE_DATA = ("band", "minimum_frequency", "gates", "noise_curves")


def avoided_times(run: FinishedRun) -> list[tuple[float, float]]:
    """The intervals that `event` may have left out of its estimate of the noise: the merger, or the segment.

    Each is given for the user's time of merger, and for the time to which the search may have moved it.
    """
    start, given = run.recorded["start_time"], (run.event_settings or {})["time"]
    times = dict.fromkeys((given, start + run.recorded["duration"] - AFTER_MERGER))
    return [(first, time + AFTER_MERGER) for time in times for first in (time - 2, start)]


def event_data(
    run: FinishedRun, strains: Sequence[Strain], given: Reweighting, avoided: tuple[float, float]
) -> Data:
    """The run's segment. Noise curves and minimum frequencies that are `given` replace the run's own."""
    stored = {key: value for key, value in (run.event_settings or {}).items() if key in _OF_THE_DATA}
    curves = {name.upper(): curve for name, curve in stored.get("noise_curves", {}).items()}
    curves |= {name.upper(): curve.model_dump() for name, curve in given.noise_curves.items()}
    lowest = stored.get("minimum_frequency", {}) | given.minimum_frequency
    changes = {"noise_curves": curves, "minimum_frequency": lowest, "detectors": run.detectors}
    try:
        recording = Recording.of(strains, Event.model_validate(stored | changes), avoided)
    except InputError as error:
        files = [Path(each.get("asd") or each.get("psd") or "").name for each in curves.values()]
        advice = f" The event's noise curves were {', '.join(files)}: give them with --asd or --psd."
        raise InputError(f"{error}{advice * bool(files)}") from None
    (low, high), duration = run.own_record["band"], round(run.recorded["duration"])
    half_step = 0.5 / duration
    return recording.segment(run.recorded["start_time"], duration, (low - half_step, high + half_step))
