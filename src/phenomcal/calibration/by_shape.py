"""The paper's Gaussian as three unit normals, one for each frequency shape in the inspiral's phase.

For one binary, the waveform depends on all the coefficients only through σ2, σ3 and σ4, which multiply the
shapes. Those three are jointly Gaussian, so sampling them marginalises over every coefficient exactly.
"""

from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple, Self

import numpy as np

from phenomcal.calibration.correction import orbital
from phenomcal.waveform.basis import ORDERS, PhaseBasis, anchored_shapes
from phenomcal.waveform.binary import Array, Binary
from phenomcal.waveform.parts import Curve


class ByShape(NamedTuple):
    """The Gaussian, arranged by shape. `functions` is `PhaseBasis.functions` of one or many binaries."""

    offset: np.ndarray
    """The mean less the stock values: (term, shape)."""
    cholesky: np.ndarray
    """(shape, term, dimension)."""

    @classmethod
    def of(cls, basis: PhaseBasis, mean: np.ndarray, cholesky: np.ndarray) -> Self:
        blocks = (len(ORDERS), len(basis.terms))
        return cls((mean - basis.stock).reshape(blocks).T, cholesky.reshape(*blocks, -1))

    def _orthogonalised(
        self, functions: np.ndarray, xp: ModuleType
    ) -> tuple[list[np.ndarray], list[list[np.ndarray]]]:
        """The columns of Q and of R, with a positive diagonal, in the QR decomposition of (b · L)ᵀ.

        Gram–Schmidt is written out because a batch of tiny LAPACK calls would cost more than the likelihood.
        """
        directions: list[np.ndarray] = []
        columns = []
        for block in self.cholesky:
            row, column = functions @ block, []
            for direction in directions:
                column.append((row * direction).sum(axis=-1))
                row = row - column[-1][..., None] * direction
            column.append(xp.sqrt((row * row).sum(axis=-1)))
            directions.append(row / column[-1][..., None])
            columns.append(column)
        return directions, columns

    def amplitudes(self, functions: np.ndarray, normals: Array, xp: ModuleType = np) -> np.ndarray:
        """δσ_j/η at the given unit normals."""
        _, columns = self._orthogonalised(functions, xp)
        spread = [sum(r * normals[..., index] for index, r in enumerate(column)) for column in columns]
        return functions @ self.offset + xp.stack(spread, axis=-1)

    def normals(self, functions: np.ndarray, whitened: np.ndarray) -> np.ndarray:
        """The unit normals that stand for rows of whitened coefficients, for one binary."""
        return whitened @ np.array(self._orthogonalised(functions, np)[0]).T

    def complete(self, functions: np.ndarray, normals: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A draw of the whitened coefficients, L⁻¹(λ − mean), conditional on the unit normals."""
        directions, _ = self._orthogonalised(functions, np)
        whitened = rng.standard_normal(directions[0].shape)
        for index, direction in enumerate(directions):
            whitened += (normals[..., index] - (whitened * direction).sum(axis=-1))[..., None] * direction
        return whitened


@dataclass(frozen=True)
class InspiralPhase:
    """The function of the Gaussian's `Summand`."""

    basis: PhaseBasis

    def __call__(self, by_shape: ByShape, binary: Binary, normals: Array, xp: ModuleType) -> Curve:
        amplitudes = by_shape.amplitudes(self.basis.functions(binary, xp), normals, xp)

        def dominant(mf: Array) -> Array:
            if xp is np and mf.ndim > 1:
                return -1j * np.vecdot(anchored_shapes(np.cbrt(mf)), amplitudes[..., None, :])
            if xp is np:
                return -1j * (amplitudes @ anchored_shapes(np.cbrt(mf)).T)
            # XLA vectorises neither a cube root nor a product of such small matrices.
            return -1j * (anchored_shapes(xp.exp(xp.log(mf) / 3), xp) * amplitudes).sum(axis=-1)

        return orbital(dominant)
