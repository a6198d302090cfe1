"""Injections with higher modes and tilted spins."""

import numpy as np
import pytest
from pydantic import ValidationError

from phenomcal import Calibration
from phenomcal.analysis.event.problem import event_problem
from phenomcal.errors import InputError
from phenomcal.paper.injections.data import InjectedData, inject
from phenomcal.paper.injections.problem import as_event
from phenomcal.settings.engines import Fast
from phenomcal.settings.injections import Injection

SIGNAL = {
    "total_mass": 100,
    "q": 2,
    "chi_1": 0.1,
    "chi_2": 0,
    "chi_1_in_plane": 0.5,
    "theta_jn": 1,
    "snr": 30,
}
SIGNAL |= {"calibration": "IMRPhenomXPHM", "priors": {"luminosity_distance": (10, 9000)}}


def mismatch(data, calibration=None, **steps):
    """With bilby's waveform at the recorded truth, whose amplitude is not fitted."""
    plain = event_problem(as_event(data, Fast(), 1), calibration).plain_likelihood()
    point = data.truth | {name: data.truth[name] + step for name, step in steps.items()}
    return 0.5 - plain.log_likelihood_ratio(point) / data.truth["network_snr"] ** 2


@pytest.mark.parametrize("source", ["IMRPhenomXPHM", "calibration"])
def test_a_models_signal_is_bilbys_at_the_recorded_truth(source, tmp_path):
    calibration = Calibration.load("IMRPhenomXPHM") if source == "calibration" else None
    settings = Injection(source=source, chi_2_in_plane=0.3, phi_12=2, phi_jl=1, phase=4, **SIGNAL)
    inject(settings, {}, 1, calibration).save(tmp_path / "data.npz")
    data = InjectedData.load(tmp_path / "data.npz")
    assert data.truth["a_1"] * np.sin(data.truth["tilt_1"]) == pytest.approx(0.5)
    assert abs(mismatch(data, calibration)) < 1e-6
    assert (mismatch(data) > 1e-4) == (source == "calibration")


def test_a_simulations_truth_is_where_the_stock_model_fits_it(modes_of, tmp_path):
    time, modes = modes_of(Injection(source="IMRPhenomXPHM", **SIGNAL).tilted)
    np.savez(tmp_path / "run.npz", t=time, **{f"h_l{ell}_m{m}": h for (ell, m), h in modes.items()})
    given = SIGNAL | {"simulation": str(tmp_path / "run.npz"), "phase": 2}
    least = mismatch(data := inject(Injection(**given | {"total_mass": 170}), {}, 1))
    for name, step in {"phase": 0.1, "psi": 0.1, "geocent_time": 5e-4}.items():
        assert least < min(mismatch(data, **{name: sign * step}) for sign in (-1, 1)) < 0.1
    with pytest.raises(InputError, match="fill the band only from a total mass of 1"):
        inject(Injection(**given), {}, 1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (
            {"source": "IMRPhenomXAS", "calibration": "IMRPhenomXAS"},
            "chi_1_in_plane needs a model that precesses",
        ),
        ({"source": "SEOBNRv4"}, "give a simulation, or set source"),
        ({"base": "IMRPhenomD"}, "base should be IMRPhenomXAS"),
        ({"random": True}, "random cannot be set"),
        ({"priors": {"fixed": ["ra"]}}, "priors.fixed cannot be set"),
        ({"chi_1": 0.9}, "above both sizes"),
    ],
)
def test_what_all_modes_cannot_have_is_refused(change, cause):
    with pytest.raises(ValidationError, match=cause):
        Injection(**SIGNAL | {"source": "IMRPhenomXPHM"} | change)
