"""bilby's likelihood with a calibration's normals integrated out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import bilby
import numpy as np
import pandas as pd
from bilby.gw import GravitationalWaveTransient
from bilby.gw.utils import ln_i0
from tqdm import tqdm

from phenomcal.bilby_private import copy_as, declare_marginalized
from phenomcal.calibration.bilby_model import WaveformGenerator
from phenomcal.calibration.interface import Calibration
from phenomcal.calibration.model import Model
from phenomcal.calibration.record import resolve
from phenomcal.errors import InputError
from phenomcal.files.atomic import PathLike
from phenomcal.likelihood.expansion import Expansion, Laplace, Statistic
from phenomcal.likelihood.over_distance import summed_over_distance
from phenomcal.likelihood.summary import Grid, Products
from phenomcal.waveform.exponential import exp
from phenomcal.waveform.interpolation import local_nodes
from phenomcal.waveform.models import ALL_MODES, BILBY_DEFAULT
from phenomcal.waveform.parts import POLARIZATIONS, Parts

NODE_SPACING = 0.04
"""The nodes' spacing in ln f: a third of that of a calibration's closest knots."""
RECENTRE = 0.1
"""If the peak is more radians rms than this from where the data were summed, they are summed again."""


class _Band(NamedTuple):
    """The frequencies that any detector uses; and at those, each detector's strain and weight 4 / (T S)."""

    bins: slice
    grid: Grid
    strain: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Fit:
    """One point's waveform against the data, ready to be multiplied by any smooth factor."""

    parts: Parts
    products: Products
    grid: Grid
    statistic: Statistic
    any_phase: bool

    def peak(
        self,
        curves: np.ndarray,
        exponent: Callable[[np.ndarray], np.ndarray],
        linear: np.ndarray,
        start: np.ndarray | None = None,
    ) -> tuple[Expansion, Laplace]:
        """The expansion of ln L about the likeliest sizes z, and Laplace's approximation there.

        Args:
            curves: (z, row, node): what each size adds to the factor on each row of `parts`.
            exponent: For given sizes, the logarithm of the factor at every frequency, less the linear sizes.
            linear: For each size, whether the factor is linear in it.
            start: The sizes from which to climb. By default a good start is searched for.
        """

        def about(z: np.ndarray) -> Expansion:
            sums = self.products.times(exp(exponent(z))).at_nodes(self.grid)
            return Expansion(sums, curves, z, self.statistic, self.any_phase, linear)

        expansion = about(np.zeros(len(curves)) if start is None else start)
        peak = expansion.peak(expansion.best_crest() if start is None else start)
        moved = peak.position - expansion.centre
        if moved @ expansion.exponent_gram @ moved > RECENTRE**2:
            expansion = about(peak.position)
            peak = expansion.peak(peak.position)
        return expansion, peak


def _aware_generator(
    generator: bilby.gw.WaveformGenerator, calibration: Calibration | PathLike | None
) -> WaveformGenerator:
    """Our generator with the settings of `generator`, and this calibration or else the generator's own."""
    plain = (bilby.gw.WaveformGenerator, bilby.gw.LALCBCWaveformGenerator, WaveformGenerator)
    if type(generator) not in plain:
        raise InputError(
            f"the waveform generator is a {type(generator).__name__}. Allowed: bilby's own, or ours"
        )
    ours = isinstance(generator, WaveformGenerator)
    own = generator.calibration if ours else generator.waveform_arguments.get("calibration")
    named = own if calibration is None else calibration
    if named is None or resolve(named) is None:
        raise InputError(f"no calibration is named. Give one, such as calibration='{ALL_MODES.calibration}'")
    aware = WaveformGenerator(
        generator.duration,
        generator.sampling_frequency,
        generator.start_time,
        generator.frequency_domain_source_model,
        generator.time_domain_source_model,
        parameter_conversion=generator.parameter_conversion,
        waveform_arguments=({} if ours else {"waveform_approximant": BILBY_DEFAULT.name})
        | generator.waveform_arguments,
        calibration=named,
    )
    Model.of(aware.calibration, aware.waveform_arguments)  # which refuses another family's approximant
    return aware


def _refuse_marginalizations(time_marginalization: bool, calibration_marginalization: bool) -> None:
    for option, chosen, advice in (
        ("time_marginalization", time_marginalization, "sample geocent_time"),
        ("calibration_marginalization", calibration_marginalization, "sample the detectors' splines"),
    ):
        if chosen:
            raise InputError(
                f"{option} cannot be combined with a calibration's normals. Turn it off, and {advice}"
            )


class MarginalizedLikelihood(GravitationalWaveTransient):
    """bilby's likelihood with the error parameters integrated out. `marginalize` makes one from another.

    The constructor is for bilby_pipe, which passes only the arguments that a class names. They are those of
    bilby's `GravitationalWaveTransient`, and `calibration`: a `Calibration`, a name or a file, by default
    the generator's. Time and calibration marginalisation are refused.

    Examples:
        ```python
        marginal = phenomcal.MarginalizedLikelihood(detectors, generator, calibration="IMRPhenomXPHM")
        with_errors = marginal.draw_normals(result.posterior[:10], seed=1)
        ```
    """

    def __init__(
        self,
        interferometers: Any,
        waveform_generator: bilby.gw.WaveformGenerator,
        time_marginalization: bool = False,
        distance_marginalization: bool = False,
        phase_marginalization: bool = False,
        calibration_marginalization: bool = False,
        priors: Any = None,
        distance_marginalization_lookup_table: str | None = None,
        reference_frame: Any = "sky",
        time_reference: str = "geocenter",
        calibration: Calibration | PathLike | None = None,
    ) -> None:
        _refuse_marginalizations(time_marginalization, calibration_marginalization)
        super().__init__(
            interferometers,
            _aware_generator(waveform_generator, calibration),
            distance_marginalization=distance_marginalization,
            phase_marginalization=phase_marginalization,
            priors=priors,
            distance_marginalization_lookup_table=distance_marginalization_lookup_table,
            reference_frame=reference_frame,
            time_reference=time_reference,
        )
        declare_marginalized(self, self.calibration.normals)

    @classmethod
    def like(
        cls, likelihood: Any, calibration: Calibration | PathLike, **changes: bool
    ) -> "MarginalizedLikelihood":
        """A copy of bilby's likelihood with this calibration, and with `changes` to its attributes.

        The constructor would not do: bilby has replaced the marginalised priors, and makes its table slowly.
        """
        if type(likelihood) is not GravitationalWaveTransient:
            raise InputError(
                f"the likelihood is a {type(likelihood).__name__}. Allowed: bilby's "
                "GravitationalWaveTransient. With relative binning or multibanding, sample the normals "
                "through phenomcal.WaveformGenerator"
            )
        copy = copy_as(cls, likelihood, **changes)
        _refuse_marginalizations(copy.time_marginalization, copy.calibration_marginalization)
        copy.waveform_generator = _aware_generator(likelihood.waveform_generator, calibration)
        declare_marginalized(copy, copy.calibration.normals)
        return copy

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.calibration})"  # bilby may format this on every call

    @property
    def calibration(self) -> Calibration:
        return self.waveform_generator.calibration

    @cached_property
    def _band(self) -> _Band:
        sites = self.interferometers
        first, last = np.flatnonzero(np.any([site.frequency_mask for site in sites], axis=0))[[0, -1]]
        band = slice(first, last + 1)
        weights = np.array(
            [
                np.where(site.frequency_mask, 4 / site.duration / site.power_spectral_density_array, 0)[band]
                for site in sites
            ]
        )
        strain = np.array([site.frequency_domain_strain[band] for site in sites])
        frequencies = sites[0].frequency_array[band]
        count = 8 + int(np.log(frequencies[-1] / frequencies[0]) / NODE_SPACING)
        return _Band(band, Grid.of(frequencies, local_nodes, count), strain, weights)

    def fit(self, parameters: Mapping[str, float], size: float = 1.0) -> Fit | None:
        """The `fit_of` the waveform with `size` times any learned mean. None if LAL refuses the binary."""
        stock = self.waveform_generator.stock_parts(dict(parameters))
        return None if stock is None else self.fit_of(stock, parameters, size)

    def fits(self, parameters: Mapping[str, float]) -> tuple[Fit, Fit] | None:
        """`fit` without the learned mean and with it, from one call of LAL."""
        if (stock := self.waveform_generator.stock_parts(dict(parameters))) is None:
            return None
        without = self.fit_of(stock, parameters, 0.0)
        if not self.calibration.correction.learned:
            return without, without
        return without, self.fit_of(stock, parameters, 1.0)

    def fit_of(self, stock: Parts, parameters: Mapping[str, float], size: float) -> Fit:
        """The products of the data with the waveform that the calibration's factor multiplies."""
        [parts] = self.waveform_generator.model.before_normals([stock], [parameters], size)
        given = dict(parameters) | self.get_sky_frame_parameters(dict(parameters))
        bins, grid, strain, weights = self._band
        signals = [
            [site.get_detector_response(each, given)[bins] for site in self.interferometers]
            for each in (dict(zip(POLARIZATIONS, part, strict=True)) for part in parts.strain)
        ]
        products = Products.of(np.array(signals), strain, weights).of_network()

        def statistic(match: np.ndarray, norm: np.ndarray) -> np.ndarray:
            if self.distance_marginalization and self.calibration.correction.linear.any():
                distance, prior = given["luminosity_distance"], self.priors["luminosity_distance"]
                return summed_over_distance(match, norm, distance, prior, self.phase_marginalization)
            if self.distance_marginalization:  # small errors hardly feel the table's roughness
                return np.atleast_1d(self.distance_marginalized_likelihood(match, norm, parameters=given))
            return (ln_i0(match) if self.phase_marginalization else match) - norm / 2

        return Fit(parts, products, grid, statistic, self.phase_marginalization)

    def curves(self, fit: Fit) -> np.ndarray:
        """The calibration's mean c₀ and each normal's cₖ at the nodes: (curve, row, node)."""
        parts = fit.parts
        return self.calibration.correction.curves(parts.binary, parts.mf(fit.grid.nodes), parts.orders)

    def exponent(self, fit: Fit, normals: np.ndarray) -> np.ndarray:
        """The calibration's `Correction.exponent` for these normals: (row, frequency)."""
        correction, mf = self.calibration.correction, fit.parts.mf(fit.grid.frequencies)
        curve = correction.exponent(fit.parts.binary, dict(zip(correction.widths, normals, strict=True)))
        return np.array([curve(mf, m) for m in fit.parts.orders])

    def integrated(
        self, parameters: Mapping[str, float], size: float = 1.0
    ) -> tuple[Expansion, Laplace] | None:
        """The integral over the normals, with every curve times `size`. None if LAL refuses the binary."""
        fit = self.fit(parameters, size)
        return self.integral_of(fit, size) if fit else None

    def integral_of(self, fit: Fit, size: float = 1.0) -> tuple[Expansion, Laplace]:
        curves, linear = size * self.curves(fit)[1:], self.calibration.correction.linear
        expansion, peak = fit.peak(curves, lambda z: size * self.exponent(fit, z), linear)
        missed = expansion.funnel(peak.position, self.distance_marginalization)
        return expansion, peak._replace(log_integral=peak.log_integral + missed)

    def _peak(self, parameters: Mapping[str, float] | None) -> Laplace | None:
        found = self.integrated(self.parameters if parameters is None else parameters)
        return found[1] if found else None

    def log_likelihood_ratio(self, parameters: Mapping[str, float] | None = None) -> float:
        peak = self._peak(parameters)
        return float(np.nan_to_num(peak.log_integral if peak else -np.inf, nan=np.finfo(float).min))

    def _random_normals(self, parameters: Mapping[str, float], rng: np.random.Generator) -> dict[str, float]:
        """One draw from the normals' posterior, given the other parameters."""
        normals = rng.standard_normal(len(self.calibration.normals))
        if peak := self._peak(parameters):
            normals = peak.position + peak.root @ normals
        return dict(zip(self.calibration.normals, normals.tolist(), strict=True))

    def draw_normals(self, posterior: pd.DataFrame, seed: int | None = None) -> pd.DataFrame:
        """`posterior` with a column for each error parameter, drawn given the rest of its row.

        bilby's `generate_all_bbh_parameters` adds them too.
        """
        rng, rows = np.random.default_rng(seed), posterior.to_dict("records")
        drawn = [
            self._random_normals(row, rng) for row in tqdm(rows, "Drawing normals", mininterval=3, delay=3)
        ]
        return posterior.assign(**{name: [row[name] for row in drawn] for name in self.calibration.normals})

    def generate_posterior_sample_from_marginalized_likelihood(
        self, parameters: dict[str, float] | None = None
    ) -> dict[str, float]:
        """bilby's conversion functions call this, and so add the normals to a Result."""
        given = self.parameters if parameters is None else parameters
        drawn = given | self._random_normals(given, bilby.core.utils.random.rng)
        return super().generate_posterior_sample_from_marginalized_likelihood(drawn)


def marginalize(
    likelihood: GravitationalWaveTransient, calibration: Calibration | PathLike
) -> MarginalizedLikelihood:
    """A copy of a likelihood, for the aware model, with the same parameters and no more.

    Args:
        likelihood: bilby's `GravitationalWaveTransient`, and no other class. It may marginalise distance
            and phase, and sample the detectors' calibration.
        calibration: A `Calibration`, a shipped one's name, or a file.

    Examples:
        ```python
        marginal = phenomcal.marginalize(likelihood, "IMRPhenomXPHM")
        gain = marginal.log_likelihood_ratio(truth) - likelihood.log_likelihood_ratio(truth)
        ```
    """
    return MarginalizedLikelihood.like(likelihood, calibration)
