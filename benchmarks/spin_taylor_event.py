"""GW150914 with LAL's default precession against the same with SpinTaylor's."""

from benchmarks.commands import against_default, event
from benchmarks.timing import Comparison


def compare() -> Comparison:
    return against_default(lambda seed: event("GW150914", seed, "--precession=SpinTaylor").cost())
