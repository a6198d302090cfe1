"""Which simulations are of the same binary. Those share one vote, and are left out of a fit together."""

from collections.abc import Sequence

import numpy as np

from phenomcal.waveform.binary import Binary

SAME_BINARY = 0.02
"""The largest difference in ln q, and in each spin, between two simulations of one binary."""
COORDINATES = ("q", "chi1", "chi2", "in_plane1", "in_plane2")


def coordinates(binary: Sequence[float]) -> list[float]:
    """Return the `COORDINATES` of a `Binary`, or of a measurement's record of one."""
    in_plane = [abs(chi) for chi in binary.in_plane] if isinstance(binary, Binary) else binary[3:] or (0, 0)
    return [*binary[:3], *in_plane]


def same_binary(binary: Sequence[float], others: Sequence[Sequence[float]]) -> np.ndarray:
    """Return, for each of `others`, whether it is `binary` to within `SAME_BINARY`."""
    points = np.array([(np.log(q), *spins) for q, *spins in map(coordinates, [binary, *others])])
    return abs(points[1:] - points[0]).max(axis=1) <= SAME_BINARY


def binary_numbers(binaries: Sequence[Sequence[float]]) -> np.ndarray:
    """Return, for each binary, the index of its first appearance in the list."""
    numbers = np.arange(len(binaries))
    for index, binary in enumerate(binaries):
        numbers[index] = numbers[same_binary(binary, binaries[: index + 1]).argmax()]
    return numbers
