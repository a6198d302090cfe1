"""Priors from other programs' files, which are never evaluated."""

import json

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from bilby.core.prior import Cosine, DeltaFunction, Gaussian, PowerLaw, Uniform
from bilby.gw import prior as gw
from hypothesis import given
from hypothesis import strategies as st

from phenomcal.inputs.finished.priors import read_prior, read_priors
from phenomcal.inputs.finished.values import from_json

DISTANCE = {"minimum": 100, "maximum": 5000, "name": "luminosity_distance"}
PRIORS = [
    Uniform(0, 2 * np.pi, "phase", r"$\phi$", boundary="periodic"),
    Cosine(name="dec"),
    PowerLaw(2, 50, 2000, unit="Mpc"),
    Gaussian(np.float64(-0.01), 0.03, boundary="reflective"),
    DeltaFunction(20.0),
    gw.UniformInComponentsMassRatio(0.05, 1),
    gw.AlignedSpin(name="chi_1", a_prior=Uniform(0, 0.8)),
    gw.UniformSourceFrame(**DISTANCE, cosmology="WMAP9"),
    gw.UniformSourceFrame(**DISTANCE, cosmology="Planck15_LAL"),
    gw.UniformComovingVolume(**DISTANCE, cosmology=FlatLambdaCDM(60, 0.4)),
]


@pytest.mark.parametrize("prior", PRIORS, ids=lambda prior: type(prior).__name__)
def test_a_priors_json_and_its_text_both_give_it_back(prior):
    for stored in (from_json(prior.to_json()), repr(prior)):
        again = read_prior(stored)
        assert (type(again), again.boundary) == (type(prior), prior.boundary)
        np.testing.assert_allclose(
            again.rescale(np.array([0.1, 0.7])), prior.rescale(np.array([0.1, 0.7])), 1e-9
        )


def test_older_astropys_text_for_a_cosmology_is_understood():
    cosmology = 'FlatLambdaCDM(name="Planck15", H0=67.7 km / (Mpc s), Om0=0.307, m_nu=[0.   0.   0.06] eV)'
    rest = "name='luminosity_distance', unit=Unit('Mpc')"
    text = f"UniformSourceFrame(minimum=100.0, maximum=5000.0, cosmology={cosmology}, {rest})"
    assert read_prior(text).cosmology.name == "Planck15"


def test_stored_text_and_stored_names_run_nothing(tmp_path):
    mark = str(tmp_path / "mark")
    for stored in (
        f"Uniform(minimum=0, maximum=open({mark!r}, 'w').write('1'))",
        f"__import__('pathlib').Path({mark!r}).touch()",
        f"FromFile(file_name={mark!r})",
        {"__prior__": True, "__module__": "io", "__name__": "open", "kwargs": {"file": mark, "mode": "w"}},
    ):
        assert read_prior(json.loads(json.dumps(stored))) is None
    assert not list(tmp_path.iterdir())


@given(st.text("Uniform(minu=,1.e-)'[]{}", max_size=40))
def test_any_other_text_is_no_prior_and_no_error(text):
    assert list(read_priors({"known": "Cosine()", "other": f"{text} +"})) == ["known"]
