"""`aware_event` with higher modes and precession."""

from benchmarks.aware_event import against_stock
from benchmarks.real_events import EVENTS, PRECESSING
from benchmarks.timing import Comparison


def compare() -> Comparison:
    return against_stock(PRECESSING, list(EVENTS))
