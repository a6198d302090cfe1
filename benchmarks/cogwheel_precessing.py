"""`cogwheel_event` with higher modes and precession."""

from benchmarks.cogwheel_event import against
from benchmarks.real_events import EVENTS, PRECESSING
from benchmarks.timing import Comparison


def compare() -> Comparison:
    return against(PRECESSING, list(EVENTS))
