"""GW150914 against the same with a surrogate's opinion, whose posterior has a sixth of the samples.

The ratio is that of the commands' times.
"""

from benchmarks.commands import against_default, event
from benchmarks.timing import Comparison
from phenomcal.settings.mean import FETCHED_SURROGATE


def compare() -> Comparison:
    models = ("original", "aware", FETCHED_SURROGATE)
    return against_default(
        lambda seed: event("GW150914", seed, f"--compare={FETCHED_SURROGATE}").cost(models), "seconds"
    )
