"""An aware sample obeys every constraint of its run, and none is moved under a prior that is not known."""

import json
from functools import partial
from pathlib import Path

import bilby
import numpy as np
import pytest
from astropy.cosmology import Planck15
from bilby.core.prior import Constraint, PriorDict, Uniform
from bilby.gw import conversion

import phenomcal
from phenomcal.analysis.finished.folder import _own_parameters
from phenomcal.errors import ConvergenceError
from phenomcal.inputs.finished.parameters import RunParameters
from phenomcal.inputs.finished.reading import read_run

EQUAL = {"chirp_mass": None, "mass_ratio": None, "mass_1": 35.1, "mass_2": 34.9}
ORDERED = {"mass_1": Uniform(34, 36), "mass_2": Uniform(34, 36), "mass_ratio": Constraint(0.125, 1)}
FREE = {"chirp_mass": Uniform(29.7, 30.3), "luminosity_distance": Uniform(1400, 2600)}
REDSHIFTS = np.linspace(0.2, 0.6, 400)
DISTANCES = Planck15.luminosity_distance(REDSHIFTS).value


def with_more(row):
    """A user's conversion, which no file keeps."""
    source = row["chirp_mass"] / (1 + np.interp(row["luminosity_distance"], DISTANCES, REDSHIFTS))
    total = conversion.chirp_mass_and_mass_ratio_to_total_mass(row["chirp_mass"], row["mass_ratio"])
    return {
        **row,
        "total_mass": total,
        "chirp_mass_source": source,
        "mine": row["luminosity_distance"] / 1000,
    }


OWN = partial(PriorDict, conversion_function=with_more)


def stored(run, folder):
    run.result.save_to_file(str(folder / "run.hdf5"), extension="hdf5")
    return bilby.read_in_result(str(folder / "run.hdf5"))


def test_moved_samples_obey_a_constraint_whose_conversion_was_lost_in_the_file(small_run, tmp_path):
    run = small_run(ORDERED, count=100, **EQUAL)
    aware = phenomcal.reweight(stored(run, tmp_path), run.likelihood, "IMRPhenomXAS", seed=1)
    assert aware.meta_data["phenomcal"]["method"] == "moves"
    assert (aware.posterior["mass_2"] <= aware.posterior["mass_1"]).all()
    normals = sum(aware.priors[key].ln_prob(aware.posterior[key]) for key in aware.priors if "error" in key)
    np.testing.assert_allclose(aware.posterior["log_prior"] - normals, np.log(1 / 2), atol=0.03)


@pytest.mark.parametrize(("key", "edge"), [("total_mass", 70.2), ("chirp_mass_source", 22.0)])
def test_a_usual_quantity_is_constrained_as_the_runs_own_conversion_did(small_run, tmp_path, key, edge):
    run = small_run(FREE | {key: Constraint(1, edge)}, OWN)
    parameters = _own_parameters(read_run(Path(run.with_dump(tmp_path)["result"])))
    rows = parameters.posterior.assign(**PriorDict(dict(FREE)).sample(200))
    allowed = with_more(rows.to_dict("series"))[key] < edge
    assert 0.1 < allowed.mean() < 0.9
    assert not parameters.unevaluable
    np.testing.assert_array_equal(np.isfinite(parameters.log_prior(rows)), allowed)


def test_no_sample_moves_under_a_constraint_that_cannot_be_evaluated(small_run, tmp_path):
    run = small_run(FREE | {"mine": Constraint(1, 2)}, OWN)
    distances = set(run.result.posterior["luminosity_distance"])
    whole, lost = (
        phenomcal.reweight(result, run.likelihood, "IMRPhenomXAS", seed=1).posterior["luminosity_distance"]
        for result in (run.result, stored(run, tmp_path))
    )
    assert whole.max() < 2000
    assert not set(whole) & distances
    assert set(lost) <= distances

    few = stored(run, tmp_path)
    few.posterior = few.posterior[:100]
    with pytest.raises(ConvergenceError, match="needs the constraint on mine, which cannot be evaluated"):
        phenomcal.reweight(few, run.likelihood, "IMRPhenomXAS", seed=1)


def test_a_constraint_that_the_run_ignored_is_ignored_and_one_of_another_meaning_is_not_guessed(small_run):
    result = small_run().result
    result.priors = PriorDict({**result.priors, "total_mass": Constraint(1, 70.2)})
    rows = result.posterior.assign(total_mass=with_more(result.posterior.to_dict("series"))["total_mass"])
    ignored = RunParameters.of(result, rows, {})
    assert not ignored.unevaluable
    assert np.isfinite(ignored.log_prior(rows)).all()
    other = RunParameters.of(result, rows.assign(total_mass=rows["total_mass"] / 2), {})
    assert other.unevaluable == ["the constraint on total_mass"]


def test_a_prior_with_a_condition_of_the_users_cannot_be_evaluated(small_run, tmp_path):
    path = Path(small_run().with_dump(tmp_path)["result"])
    document = json.loads(path.read_text())
    document["priors"]["chirp_mass"]["__name__"] = "ConditionalUniform"
    document["priors"]["chirp_mass"]["kwargs"]["condition_func"] = "mine.given_distance"
    path.write_text(json.dumps(document))
    assert _own_parameters(read_run(path)).unevaluable == ["the prior of chirp_mass"]
