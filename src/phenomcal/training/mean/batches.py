"""What the fit reads and writes. Nothing here needs bilby, which a GPU's environment lacks.

Indices are those of `calibration.learned.form`, with v for the view.
"""

import json
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from phenomcal.calibration.learned.form import basis
from phenomcal.calibration.learned.network import Layers, decoded, encoded
from phenomcal.files.atomic import PathLike, write_arrays, write_json
from phenomcal.reference.mean.mode_spectra import NODES

BASIS = basis(NODES)
HANDEDNESS = np.array([[1], [-1]])


class Examples(NamedTuple):
    """One example, or many along a first axis. Each view's signal has unit norm."""

    features: np.ndarray
    signal: np.ndarray
    """(v, c, f)"""
    parts: np.ndarray
    """(m, v, c, f), with the aligned calibration's mean."""
    harmonics: np.ndarray
    """(v, c, t)"""
    carriers: np.ndarray
    """(t, f), with that mean too."""
    phase_slope: np.ndarray
    """(v, c, f): about the signal's derivative in the orbital phase."""
    nuisances: np.ndarray
    """(v, 3, 3): the inverse Gram matrix of the derivatives in polarisation, time and phase."""
    earlier: np.ndarray
    """The splines' coefficients from any network before the one that is fitted."""

    @classmethod
    def stacked(cls, each: Sequence[Self]) -> Self:
        return cls._make(map(np.array, zip(*each, strict=True)))

    def save(self, path: PathLike) -> None:
        write_arrays(path, **self._asdict())

    @classmethod
    def load(cls, paths: Sequence[PathLike]) -> Self:
        """The examples of all these files. They are read a field at a time, which halves the peak memory."""
        with ExitStack() as stack:
            files = [stack.enter_context(np.load(path)) for path in paths]
            return cls._make(np.concatenate([file[name] for file in files]) for name in cls._fields)


class Taught(NamedTuple):
    """A fitted network, and the number of binaries that taught it."""

    layers: Layers
    binaries: int

    def save(self, path: PathLike) -> None:
        write_json(path, encoded(self.layers) | {"binaries": self.binaries})

    @classmethod
    def load(cls, path: PathLike) -> Self:
        document = json.loads(Path(path).read_text(encoding="utf-8"))
        return cls(decoded(document), document["binaries"])
