from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from phenomcal import Calibration
from phenomcal.paper import preflight
from phenomcal.paper.figures import studies as figures
from phenomcal.paper.manuscript.recovery import Recovery
from phenomcal.paper.studies import plan, tables
from phenomcal.reference.waveform_sets import waveform_sets
from phenomcal.report.plots.style import save
from phenomcal.settings.schema import Settings


def recoveries(models, shift=0.0, count=50):
    """Unit-Gaussian posteriors about zero. The truths are its quantiles, moved by `shift`."""
    posterior = pd.DataFrame(dict.fromkeys(tables.COMPARED, norm.ppf(np.linspace(0, 1, 2001)[1:-1])))
    binary = {"mass_2": 1.0, "chi_1": 0.1, "chi_2": 0.1, "network_snr": 200.0}
    return tables.recovery_table(
        {
            (f"signal_{index}", model): Recovery(
                posterior,
                binary | dict.fromkeys(tables.COMPARED, truth + shift),
                {"source": "SEOBNRv4", "calibration": "" if model == "original" else '{"sigma_mm": 1e-4}'},
                0.0,
            )
            for index, truth in enumerate(norm.ppf((np.arange(count) + 0.5) / count))
            for model in models
        }
    )


def test_a_calibrated_posterior_covers_nine_truths_in_ten_and_passes_the_pp_test():
    rows = recoveries(["aware"], count=100)
    assert tables.coverage(rows)["coverage"].tolist() == [0.9] * 4
    assert tables.uniformity(rows)["p_value"].iloc[-1] > 0.9


def test_a_posterior_one_width_off_fails_the_pp_test():
    rows = recoveries(["aware"], shift=1.0)
    assert rows["bias"].mean() == pytest.approx(-1, abs=0.01)
    assert tables.uniformity(rows)["p_value"].iloc[-1] < 1e-6


def test_one_direction_far_wider_than_the_rest_is_one_component():
    shipped = Calibration.load("SEOBNRv4")
    narrow = replace(shipped, cholesky=shipped.cholesky * np.r_[1, np.full(32, 1e-5)])
    needed = tables.components_needed(tables.component_shares({"narrow": narrow, "shipped": shipped}))
    assert needed.loc[0, ["by_mismatch", "by_variance", "dimension"]].tolist() == [1, 1, 33]
    assert needed.loc[1, "of_variance"] < needed.loc[1, "by_mismatch"] <= needed.loc[1, "by_variance"]


def test_the_survey_uses_binaries_that_no_calibration_has_seen():
    settings = Settings()
    sets = [
        s for name in ("main", "extended") for s in waveform_sets(settings.recipe(name), "SEOBNRv4").values()
    ]
    seen = {entry.binary for chosen in sets for entry in chosen.entries()}
    surveyed = {injection.binary for injection in plan.survey(settings).values()}
    assert len(surveyed - seen) == 40


def test_every_calibration_of_the_studies_passes_the_checks():
    named = plan.with_studies(Settings())
    assert {"fixed_time", "extended", "multi_mass", "sigma_0.01"} < set(named.calibration_names)
    for name in named.calibration_names:
        preflight.check_calibration(named, name)


def test_the_second_step_trains_on_the_band_of_mf_that_the_first_analysed():
    name = plan.tailored_name(50.04, plan.heavy(Settings())["heavy_reference"])
    recipe = plan.with_tailored(Settings(), name).recipe(name)
    assert recipe.training.total_masses[0] * recipe.waveforms.minimum_frequency == pytest.approx(50 * 20)


@pytest.mark.parametrize("study", tables.SUMMARIES)
def test_each_study_has_a_table_and_a_figure_that_names_its_reference(study, tmp_path):
    if study == "extended_basis":
        table = pd.DataFrame(
            {"set": "validation", "q": [1, 2], "chi1": 0, "chi2": 0, "stock": 1e-3, "trained": 1e-4}
        )
        rows = tables.held_out_mismatches({"main": table})
    elif study == "components":
        rows = tables.component_shares({"main": Calibration.load("SEOBNRv4")})
    else:
        rows = recoveries(["original", "aware"], count=2)
    assert not tables.SUMMARIES[study](rows).isna().any(axis=None)
    figure = getattr(figures, study)(rows, "Reference: a stand-in")
    save(figure, tmp_path / "figure.pdf")
    assert figure.get_suptitle() == "Reference: a stand-in"
