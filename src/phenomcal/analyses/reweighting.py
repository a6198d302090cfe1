"""From a finished stock run to the aware posterior, by importance sampling.

In a loud signal the correction moves the best distance, time and phase by more than their widths, and
plain weights would collapse. So each sample is carried from the stock likelihood's peak in those three to
the aware one's, at the same number of standard deviations from it, and its normals are drawn there.
"""

import copy
from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import bilby
import numpy as np
import pandas as pd
from tqdm import tqdm

from phenomcal.analyses.shifts import shift_table
from phenomcal.bilby_private import seeded
from phenomcal.calibration.interface import Calibration
from phenomcal.calibration.record import STOCK, resolve
from phenomcal.errors import ConvergenceError, InputError
from phenomcal.files.atomic import PathLike
from phenomcal.likelihood.expansion import Expansion, Laplace
from phenomcal.likelihood.marginalized import Fit, MarginalizedLikelihood
from phenomcal.sampling.samples import Samples

FEWEST_EFFECTIVE_SAMPLES = 100
_UNITS = {"luminosity_distance": 100.0, "time": 1.0, "phase": 100.0}
"""Of ln distance, seconds and radians. They are so large that a unit normal in them is a flat prior."""
_FURTHEST = 5.0
"""Standard deviations. A sample beyond was reconstructed on too coarse a grid, and is drawn afresh."""
_BATCH = 100


def _shifts(names: Sequence[str], orders: Sequence[int], frequencies: np.ndarray) -> np.ndarray:
    """What a unit of each adds to ln h: (shift, part, frequency)."""
    slopes = {
        "luminosity_distance": -1,
        "time": -2j * np.pi * frequencies,
        "phase": 1j * np.array(orders)[:, None],
    }
    ones = np.ones((len(orders), len(frequencies)), complex)
    return np.array([_UNITS[name] * slopes[name] * ones for name in names]).reshape(len(names), *ones.shape)


def _log_ratio(expansion: Expansion, peak: Laplace, offsets: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The point so many standard deviations from the peak; ln L there; and ln(L × prior / proposal)."""
    root = np.linalg.cholesky(peak.root @ peak.root.T)
    z = peak.position + root @ offsets
    value = float(expansion.log_posterior(z[None])[0])
    return z, value + z @ z / 2, value + offsets @ offsets / 2 + np.log(root.diagonal()).sum()


@dataclass(frozen=True, eq=False)
class _Carrier:
    likelihood: MarginalizedLikelihood
    """It marginalises nothing of bilby's."""
    priors: Mapping[str, Any]
    """Of the parameters that are carried, by `_UNITS`' names."""
    redrawn: tuple[str, ...]
    """Those that the run marginalised, and bilby reconstructed on a grid."""

    def __call__(self, rows: list[dict[str, float]], seed: np.random.SeedSequence) -> list[dict[str, float]]:
        rng = np.random.default_rng(seed)
        return [self._carry(row, rng) for row in rows]

    def _peaks(self, fit: Fit) -> tuple[tuple[Expansion, Laplace], tuple[Expansion, Laplace]]:
        names, orders = list(self.priors), fit.parts.orders
        coarse, fine = (_shifts(names, orders, each) for each in (fit.grid.nodes, fit.grid.frequencies))
        stock = fit.peak(
            coarse, lambda z: np.tensordot(z, fine, 1), np.zeros(len(names), bool), np.zeros(len(names))
        )

        mean, *spread = self.likelihood.curves(fit)
        curves, start = np.concatenate([coarse, spread]), None
        if "time" in names:  # begin with the mean's own time and phase undone
            gram = replace(stock[0], curves=np.concatenate([coarse, [mean]])).gram
            start = np.pad(
                stock[1].position - np.linalg.solve(gram[:-1, :-1], gram[:-1, -1]), (0, len(spread))
            )

        def exponent(z: np.ndarray) -> np.ndarray:
            return np.tensordot(z[: len(names)], fine, 1) + self.likelihood.exponent(fit, z[len(names) :])

        linear = np.pad(self.likelihood.calibration.correction.linear, (len(names), 0))
        return stock, fit.peak(curves, exponent, linear, np.zeros(len(curves)) if start is None else start)

    def _carry(self, row: dict[str, float], rng: np.random.Generator) -> dict[str, float]:
        """What changes in one sample, and its `log_weight`."""
        if (fit := self.likelihood.fit(row)) is None:
            raise InputError("LAL refuses one of the samples. Give the likelihood that made this result")
        stock, aware = self._peaks(fit)
        offsets, count = rng.standard_normal(len(aware[1].position)), len(self.priors)
        own = np.linalg.solve(np.linalg.cholesky(stock[1].root @ stock[1].root.T), -stock[1].position)
        kept = (abs(own) < _FURTHEST) & np.array([name not in self.redrawn for name in self.priors], bool)
        offsets[:count][kept] = own[kept]
        z, log_likelihood, numerator = _log_ratio(*aware, offsets)
        log_weight = numerator - _log_ratio(*stock, offsets[:count])[2]

        changed = dict(zip(self.likelihood.calibration.normals, z[count:], strict=True))
        for (name, prior), units in zip(self.priors.items(), z, strict=False):
            shift = units * _UNITS[name]
            if name == "phase":
                changed[name] = (row[name] + shift) % (2 * np.pi)
                continue
            if name == "time":
                changed |= {key: row[key] + shift for key in row if key.endswith("_time")}
                name = f"{self.likelihood.time_reference}_time"
            else:
                changed[name], log_weight = row[name] * np.exp(shift), log_weight + shift
            log_weight += prior.ln_prob(changed[name]) - prior.ln_prob(row[name])
        return changed | {"log_likelihood": log_likelihood, "log_weight": log_weight}


def _carrier(
    result: bilby.core.result.Result, likelihood: Any, calibration: Calibration | PathLike
) -> _Carrier:
    off = dict.fromkeys(("time_marginalization", "distance_marginalization", "phase_marginalization"), False)
    plain = MarginalizedLikelihood.like(likelihood, calibration, **off)
    marginalised, priors = likelihood.marginalized_parameters, {}
    keys = ("luminosity_distance", f"{plain.time_reference}_time", "phase")
    for name, key in zip(_UNITS, keys, strict=True):
        prior = (likelihood.priors if key in marginalised else result.priors).get(key)
        if isinstance(prior, bilby.core.prior.Prior) and not prior.is_fixed:
            priors[name] = prior
    redrawn = ("time", "phase") if keys[1] in marginalised else ("phase",) if "phase" in marginalised else ()
    return _Carrier(plain, priors, redrawn)


def _complete_rows(posterior: pd.DataFrame, likelihood: Any, seed: int | None) -> list[dict[str, float]]:
    """A run that had no conversion function has left its marginalised parameters at constants."""
    rows = posterior.to_dict("records")
    if all(key in posterior and posterior[key].nunique() > 1 for key in likelihood.marginalized_parameters):
        return rows
    complete = likelihood.generate_posterior_sample_from_marginalized_likelihood
    with seeded(seed):
        return [complete(row) for row in tqdm(rows, "Reconstructing", mininterval=3, delay=3)]


def reweight(
    result: bilby.core.result.Result,
    likelihood: bilby.gw.GravitationalWaveTransient,
    calibration: Calibration | PathLike,
    *,
    npool: int = 1,
    seed: int | None = None,
) -> bilby.core.result.Result:
    """The aware posterior of a run that `likelihood` made with the stock model. Neither is changed.

    `meta_data["phenomcal"]` has the `log_bayes_factor` of the aware model over the stock one, the
    `efficiency`, and the table of `shifts`. `npool` processes share the work, and do not change the answer.
    """
    if not isinstance(npool, int | np.integer) or npool < 1:
        raise InputError(f"npool is {npool!r}. Allowed: a whole number of processes, 1 or more")
    carrier = _carrier(result, likelihood, calibration)
    normals = carrier.likelihood.calibration.normals
    arguments = likelihood.waveform_generator.waveform_arguments
    if normals[0] in result.posterior or resolve(arguments.get("calibration", STOCK)):
        raise InputError(
            "this run has a calibration already. Give a result and a likelihood of the stock model"
        )
    rows = _complete_rows(result.posterior, likelihood, seed)
    batches = [rows[start : start + _BATCH] for start in range(0, len(rows), _BATCH)]
    last, *seeds = np.random.SeedSequence(seed).spawn(len(batches) + 1)
    with ExitStack() as stack:
        each = stack.enter_context(ProcessPoolExecutor(npool)).map if npool > 1 else map
        done = tqdm(
            each(carrier, batches, seeds), "Reweighting", len(batches), unit_scale=_BATCH, unit="sample"
        )
        changes = pd.DataFrame(chain.from_iterable(done))

    log_weights, stock = changes.pop("log_weight").to_numpy(), pd.DataFrame(rows)
    samples = Samples.independent(stock).reweighted(log_weights)
    effective = samples.fewest_effective
    if effective < FEWEST_EFFECTIVE_SAMPLES:
        raise ConvergenceError(
            f"Reweighting leaves {effective:.0f} effective samples of {len(rows)}, and needs "
            f"{FEWEST_EFFECTIVE_SAMPLES}. Sample again with phenomcal.marginalize(likelihood, calibration)."
        )

    stale = [name for name in stock if name.endswith(("_snr", "_log_likelihood")) or name == "log_prior"]
    aware = stock.drop(columns=stale).assign(**changes)
    if "redshift" in aware and "luminosity_distance" in changes:
        stock, aware = map(bilby.gw.conversion.generate_source_frame_parameters, (stock, aware))
    if not result.use_ratio:
        aware["log_likelihood"] += likelihood.noise_log_likelihood()
    report = {
        "model": "aware",
        "calibration": carrier.likelihood.calibration.provenance.model_dump_json(),
        "log_bayes_factor": samples.log_evidence,
        "efficiency": samples.efficiency,
        "effective_samples": effective,
    }
    table = shift_table(stock, aware, samples.weights)
    print(
        f"ln B, aware over stock: {report['log_bayes_factor']:.2f}. Efficiency: {report['efficiency']:.0%}."
    )
    print(table.to_string(float_format="{:.2f}".format))
    posterior = replace(samples, rows=aware).resampled(round(effective), np.random.default_rng(last)).rows
    return _as_result(result, posterior, carrier.likelihood, report | {"shifts": table.to_dict()})


def _as_result(
    stock: bilby.core.result.Result,
    posterior: pd.DataFrame,
    likelihood: MarginalizedLikelihood,
    report: dict[str, Any],
) -> bilby.core.result.Result:
    result, added = copy.copy(stock), likelihood.calibration.priors()
    result.label = f"{stock.label}_aware"
    result.posterior = posterior
    result.nested_samples = None
    result.samples = None
    result.priors = copy.copy(stock.priors)
    result.priors.update(added)
    result.search_parameter_keys = [*stock.search_parameter_keys, *added]
    for name in ("parameter_labels", "parameter_labels_with_unit"):
        if labels := getattr(stock, name):
            setattr(result, name, [*labels, *(prior.latex_label for prior in added.values())])
    sampled = {key: posterior[key].to_numpy() for key in result.search_parameter_keys if key in posterior}
    posterior["log_prior"] = sum(result.priors[key].ln_prob(values) for key, values in sampled.items())
    result.log_evidence = stock.log_evidence + report["log_bayes_factor"]
    result.log_bayes_factor = stock.log_bayes_factor + report["log_bayes_factor"]
    result.meta_data = {**(stock.meta_data or {}), "phenomcal": report}
    if described := result.meta_data.get("likelihood"):
        own = ("waveform_", "frequency_domain_source_model")
        generator = {key: value for key, value in likelihood.meta_data.items() if key.startswith(own)}
        result.meta_data["likelihood"] = described | generator
    return result
