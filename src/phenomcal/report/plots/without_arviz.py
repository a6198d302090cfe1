"""corner spends seconds importing ArviZ, and works without it."""

import sys


def hide_arviz() -> None:
    """Before corner loads, and only in a process of phenomcal's own that trains nothing."""
    sys.modules["arviz"] = None  # type: ignore[assignment]
