"""The prior on masses, spins and inclination, as a map from the unit cube in which the samplers work."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.prior import Prior, Sine, Uniform
from bilby.gw.conversion import convert_to_lal_binary_black_hole_parameters, generate_mass_parameters
from scipy.special import lambertw

from phenomcal.waveform.binary import Binary

_NEEDED = ("chirp_mass", "mass_ratio", "mass_1", "mass_2", "theta_jn", "phi_12", "phi_jl")
_NEEDED_SPINS = ("a_1", "tilt_1", "a_2", "tilt_2")
_OF_THE_BINARY = (*_NEEDED, *_NEEDED_SPINS, "chi_", "total_mass", "symmetric_mass_ratio")


def isotropic_spin(along: np.ndarray, across: np.ndarray, largest: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a spin's magnitude and tilt, from the quantiles of its aligned and its in-plane component.

    The data measure the aligned component. In magnitude and tilt, the posterior would be a thin curve.
    """
    share = np.clip(abs(2 * along - 1), 1e-12, 1 - 1e-12)
    size = np.exp(1 + lambertw(-share / np.e, -1).real)  # solves size (1 − ln size) = share
    return largest * size ** (1 - across), np.arccos(np.sign(along - 0.5) * size**across)


def aligned_quantile(chi: np.ndarray, largest: float) -> np.ndarray:
    """Return the quantile of an isotropic spin's aligned part: `isotropic_spin`'s `along`."""
    size = np.clip(abs(chi) / largest, 1e-12, 1)
    return (1 + np.sign(chi) * size * (1 - np.log(size))) / 2


def _unit_vector(angle: np.ndarray) -> np.ndarray:
    angle = angle.astype(np.float32)  # whose sines are many times faster
    return np.cos(angle) + 1j * np.sin(angle)


def _with_components(given: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    full = generate_mass_parameters(convert_to_lal_binary_black_hole_parameters(given)[0])
    added = {name: np.broadcast_to(full[name], len(full["mass_1"])) for name in (*_NEEDED, *_NEEDED_SPINS)}
    for n in (1, 2):
        a, tilt = added[f"a_{n}"], added[f"tilt_{n}"]
        added |= {f"chi_{n}": a * np.cos(tilt), f"chi_{n}_in_plane": a * np.sin(tilt)}
    return given | {name: added[name] for name in added if name not in given}


def with_components(rows: pd.DataFrame) -> pd.DataFrame:
    """Return `rows`, which may be in any of bilby's coordinates, with all that a waveform is made from.

    That includes each body's mass, and its spin along and across the orbit's normal.
    """
    return pd.DataFrame(_with_components({name: rows[name].to_numpy() for name in rows}), rows.index)


def _conditions(prior: Prior, given: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: given[name] for name in getattr(prior, "required_variables", ())}


@dataclass(frozen=True, eq=False)
class PriorCube:
    """Each axis is the quantile of one free parameter, but for isotropic spins: see `isotropic_spin`."""

    priors: Mapping[str, Prior]
    """Free and fixed priors. A conditional prior comes after the parameters that it depends on."""

    @cached_property
    def names(self) -> list[str]:
        """The parameters along the axes."""
        return [name for name, prior in self.priors.items() if not prior.is_fixed]

    @property
    def dimensions(self) -> int:
        return len(self.names)

    @property
    def periodic(self) -> list[int]:
        return [axis for axis, name in enumerate(self.names) if self.priors[name].boundary == "periodic"]

    @cached_property
    def _isotropic(self) -> dict[int, float]:
        """The largest spin of each body whose spin is isotropic, and uniform in size from zero."""
        pairs: dict[int, Any] = {n: (self.priors.get(f"a_{n}"), self.priors.get(f"tilt_{n}")) for n in (1, 2)}
        return {
            n: size.maximum
            for n, (size, tilt) in pairs.items()
            if type(size) is Uniform and size.minimum == 0 and type(tilt) is Sine and tilt.width == np.pi
        }

    def _given(self, points: np.ndarray) -> dict[str, np.ndarray]:
        quantiles, given = dict(zip(self.names, points.T, strict=True)), dict[str, np.ndarray]()
        for name, prior in self.priors.items():
            quantile = quantiles.get(name, np.zeros(len(points)))
            given[name] = prior.rescale(quantile, **_conditions(prior, given))
        for n, largest in self._isotropic.items():
            a, tilt = f"a_{n}", f"tilt_{n}"
            given[a], given[tilt] = isotropic_spin(quantiles[tilt], quantiles[a], largest)
        return given

    def parameters(self, points: np.ndarray) -> pd.DataFrame:
        """Return the binaries at these points of the cube."""
        return with_components(pd.DataFrame(self._given(points)))

    def features(self, points: np.ndarray) -> np.ndarray:
        """Return (point, feature): numbers in which ln L is smoother than in the cube's own coordinates.

        They are three terms of the inspiral's phase, which straighten the ridge in masses and aligned spins;
        the spins and the angles as vectors; and any other parameter, such as a test of GR.
        """
        given = _with_components(self._given(points))
        binary = Binary(1 / (q := given["mass_ratio"]), given["chi_1"], given["chi_2"])
        eta, mass = binary.eta, given["mass_1"] + given["mass_2"]
        phasing = (
            given["chirp_mass"] ** (-5 / 3),
            (3715 / 756 + 55 / 9 * eta) / (eta * mass),
            (113 / 3 * binary.chi_pn - 16 * np.pi) / (eta * mass ** (2 / 3)),
        )
        apart, around, sight = (_unit_vector(given[name]) for name in ("phi_12", "phi_jl", "theta_jn"))
        first, second = given["chi_1_in_plane"] / (1 + q) ** 2, given["chi_2_in_plane"] * (q / (1 + q)) ** 2
        size = abs(total := first + second * apart)
        difference = (first - second * apart / q) * total.conj() / (size + 1e-12)
        spins = np.log(q), binary.chi_eff, binary.chi1 - binary.chi2, size, second
        vectors = [size * around, difference * around, sight, apart, around]
        others = [name for name in self.names if not name.removeprefix("cos_").startswith(_OF_THE_BINARY)]
        vectors += [_unit_vector(given[name]) for name in others if self.priors[name].boundary == "periodic"]
        plain = [given[name] for name in others if self.priors[name].boundary != "periodic"]
        return np.array(
            [*phasing, *spins, *plain, *(part for each in vectors for part in (each.real, each.imag))]
        ).T

    def quantiles(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the points of the cube, on the axes that `rows` give. `rows` need `chi_1` and `chi_2`."""
        given = {name: rows[name].to_numpy() for name in rows}
        quantiles = {
            name: self.priors[name].cdf(given[name], **_conditions(self.priors[name], given))
            for name in self.names
            if name in given
        }
        for n, largest in self._isotropic.items():
            a, chi = f"a_{n}", given[f"chi_{n}"]
            quantiles[f"tilt_{n}"] = aligned_quantile(chi, largest)
            if a in given:
                quantiles[a] = 1 - np.log(given[a] / largest) / np.log(abs(chi) / largest)
        return pd.DataFrame(quantiles).filter(self.names).clip(1e-4, 1 - 1e-4)
