"""Compiled functions of many points, called from NumPy."""

from collections.abc import Callable, Mapping
from operator import itemgetter
from typing import Any

import numpy as np

from phenomcal.waveform.precision import jax

Point = Mapping[str, Any]
"""Parameters by bilby's names, as numbers or columns, with `sin_dec` and `cos_theta_jn` for two angles."""


def in_batches(function: Callable, rows: Any, size: int = 1000) -> Any:
    """`function` of a pytree of rows. It is called on batches of one size, so that it is compiled once."""
    count = len(jax.tree.leaves(rows)[0])
    batches = np.resize(np.arange(count), (-(-count // size), size))
    results = [function(jax.tree.map(itemgetter(batch), rows)) for batch in batches]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)
