"""The benchmarks' peers compute the likelihoods that we do. Nothing here is timed."""

import numpy as np
import pytest

from phenomcal.paper.injections.data import inject
from phenomcal.paper.injections.problem import injection_problem
from phenomcal.paper.training.data import TrainingData
from phenomcal.paper.training.direct_likelihood import direct_log_likelihood
from phenomcal.reference.generation import generate_spectra
from phenomcal.settings.injections import Injection
from phenomcal.settings.references import Waveforms
from phenomcal.settings.training import Training
from phenomcal.waveform.binary import Binary
from phenomcal.waveform.precision import jax


def test_ripple_peer_is_the_direct_likelihood_once_its_fft_is_padded(benchmark_module):
    settings = Waveforms()
    spectra = generate_spectra("SEOBNRv4", [Binary(1, -0.5, 0.2), Binary(4, 0.3, 0.6)], settings, None, 32.0)
    data = TrainingData.of(spectra, 1e-2, Training(), settings.minimum_frequency)
    peer = benchmark_module("training_likelihood").RippleLikelihood.of(spectra, data)
    padded, stock = jax.jit(lambda arrays, change: arrays(change, times=2**20)), data.basis.stock

    expected = [direct_log_likelihood(data, factor * stock) for factor in (1, 1.3)]
    assert abs(np.diff(expected)) > 1
    assert [padded(peer, (factor - 1) * stock) for factor in (1, 1.3)] == pytest.approx(expected, abs=0.01)


def test_relative_binning_peer_converges_to_the_full_resolution_likelihood(benchmark_module):
    pair, names = benchmark_module("relative_binning"), benchmark_module("workload").PARAMETERS
    problem = injection_problem(inject(Injection(source="IMRPhenomD"), {}, seed=1), None)
    truth = {name: problem.data.truth[name] for name in names}
    rows = [truth | {"chi_1": truth["chi_1"] + step} for step in (0, 3e-4, 1e-3)]
    exact = pair.full_resolution(problem, rows)
    coarse, fine = (
        benchmark_module("timing").peer_error(pair.evaluate(pair.binned(problem, truth, bins), rows), exact)
        for bins in (4, 200)
    )
    assert exact[0] == pytest.approx(212**2 / 2)
    assert np.ptp(exact) > 10
    assert fine < 0.01 < coarse


def test_a_peer_gets_the_fewest_bins_that_are_accurate_enough(benchmark_module):
    timing = benchmark_module("timing")
    assert timing.fewest_bins(lambda bins: 1 / bins, 1 / 11.5) == 12
    with pytest.raises(RuntimeError, match="bins err by more than"):
        timing.fewest_bins(lambda bins: 1.0, 0.1)
