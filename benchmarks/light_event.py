"""GW150914 against a signal of chirp mass 7 and SNR 13, both with the default command."""

from benchmarks.commands import against_default, event
from benchmarks.timing import Comparison


def compare() -> Comparison:
    return against_default(lambda seed: event("light", seed).cost())
