"""The study of false violations of general relativity: its settings and its tables."""

import pandas as pd
import pytest

from phenomcal import Calibration
from phenomcal.errors import InputError
from phenomcal.paper import preflight
from phenomcal.paper.figures.gr_test import against_simulations
from phenomcal.paper.studies.gr_test import tables
from phenomcal.report.plots.style import save
from phenomcal.settings.injections import Injection
from phenomcal.settings.loading import load_settings
from phenomcal.settings.schema import Settings

pytestmark = pytest.mark.filterwarnings("ignore::phenomcal.ExtrapolationWarning")


def test_the_tables_keep_simulations_of_one_name_apart(tmp_path):
    parts = []
    for index, (model, width, false) in enumerate(
        [("original", 1, [False, True, True]), ("aware", 3, [False] * 3)] * 2
    ):
        rows = {
            "label": "$007",
            "order": 1,
            "snr": [30, 60, 90],
            "model": model,
            "true_beta": 0.0,
            "edges": "",
        }
        rows |= {"beta_low": 0, "beta_high": width, "excludes_gr": false, "deviations": 1}
        parts.append(tmp_path / f"{index}.csv")
        pd.DataFrame(rows).to_csv(parts[-1], index=False)
    rows = tables.read_rows(parts)
    summary = tables.summary(rows, "label")
    assert summary["label"].tolist() == ["$007", "$007 (2)"]
    assert summary.loc[0, ["original_first_false_snr", "loosening_loudest"]].tolist() == [60, 3]
    assert summary["aware_first_false_snr"].isna().all()
    assert "original model excludes GR in 4 of 6 recoveries that obey it, from SNR 60" in tables.verdict(rows)
    assert "edge" not in tables.verdict(rows)
    assert "12 posteriors pile" in tables.verdict(rows.assign(edges="ppe_beta"))
    save(against_simulations(rows, Calibration.load("IMRPhenomXAS")), tmp_path / "figure.png")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"calibration": "mian"}, "gr_test: there is no calibration 'mian'. Did you mean 'main'"),
        ({"calibration": "IMRPhenomXAS"}, "base is IMRPhenomD, but the calibration is of IMRPhenomXAS"),
        ({"noise_curves": {"V1": {"asd": "O5.txt"}}}, "gr_test: noise curve of V1: there is no file"),
        ({"noise_curves": {"V2": {}}}, "unknown detector 'V2'"),
    ],
)
def test_a_mistake_in_the_study_is_named_before_any_job(given, message):
    with pytest.raises(InputError, match=message):
        preflight.check_gr_test(Settings(gr_test=given | {"total_masses": [60]}))


def test_a_list_with_a_refused_item_is_not_called_empty_too():
    with pytest.raises(InputError, match=r"^[^\n]*orders.0: 2.5 is not a ppe_order[^\n]*$"):
        load_settings([], {"gr_test": {"orders": [2.5]}})
    with pytest.raises(InputError, match="at least 1 item"):
        load_settings([], {"gr_test": {"orders": []}})


def test_a_test_of_gr_changes_no_other_injections_settings():
    assert not {"ppe_order", "ppe_beta", "sigma_shifts"} & {
        *Injection().model_dump(),
        *Injection().priors.model_dump(),
    }
