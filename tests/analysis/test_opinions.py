"""What is said of second opinions, and what is refused before any work."""

import hashlib
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import bilby
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from phenomcal import cli
from phenomcal.analysis.event.folder import study_event
from phenomcal.analysis.finished.folder import study_run
from phenomcal.analysis.opinions.checks import beyond_box, check_event
from phenomcal.analysis.opinions.comparison import ModelComparison, ModelSamples
from phenomcal.analysis.opinions.divergence import divergence, divergence_noise
from phenomcal.errors import InputError
from phenomcal.paper.studies.answer_check.signals import SNRS, snr_of
from phenomcal.paper.studies.answer_check.tables import signal_table, summary
from phenomcal.reference.opinions import needs
from phenomcal.search.matched_filter import Trigger
from phenomcal.settings.events import Event, Reweighting
from phenomcal.waveform.binary import Binary
from phenomcal.waveform.models import MODELS


@pytest.fixture(autouse=True)
def no_data_files(monkeypatch):
    monkeypatch.setenv("LAL_DATA_PATH", "")


def test_models_are_named_in_any_case_and_once():
    chosen = Event(compare="nrsur7DQ4, imrphenomxpnr,SpinTaylor NRSur7dq4").compare
    assert chosen == ("NRSur7dq4", "IMRPhenomXPNR", "IMRPhenomXPHM-SpinTaylor")
    assert "compare" not in Event().model_dump()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--compare", "NRSur7dq3"], "Did you mean 'NRSur7dq[24]'"),
        (["--compare", "IMRPhenomTPHM", "--ppe-order", "1"], "other models assume GR"),
        (
            ["--compare", "IMRPhenomXPNR", "--compare", "nrsur7dq4"],
            "NRSur7dq4_v1.0.h5.*phenomcal fetch NRSur7dq4",
        ),
        (["--compare", "SEOBNRv5PHM"], "needs pyseobnr.*pip install pyseobnr"),
    ],
)
def test_what_is_wrong_or_missing_is_named_before_any_download(options, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("phenomcal.cli.event.prepare_process", lambda _: None)
    monkeypatch.setattr("phenomcal.analysis.event.folder.fetched", lambda *_: pytest.fail("it downloaded"))
    needs.pyseobnr.cache_clear()
    with pytest.raises(SystemExit, match=words):
        cli.main(["event", "--out", "out", "--cache", "cache", *options, "GW150914"])


def test_a_data_file_that_is_cut_short_is_named(tmp_path, precessing_surrogate):
    (tmp_path / "NRSur7dq2.h5").write_bytes(Path(precessing_surrogate).read_bytes()[:100_000])
    with pytest.raises(InputError, match=r"NRSur7dq2\.h5 is damaged or cut short"):
        study_event("GW150914", Event(compare="NRSur7dq2", cache=str(tmp_path)), tmp_path / "out")


def test_a_fetched_file_is_checked_and_never_replaced(tmp_path, monkeypatch):
    (source := tmp_path / "served").write_bytes(b"surrogate")
    monkeypatch.setattr(
        "phenomcal.reference.download._save", lambda _, path, *__: path.write_bytes(source.read_bytes())
    )
    monkeypatch.setattr("phenomcal.reference.download.time.sleep", lambda _: None)
    command, file = ["fetch", "nrsur7dq4", "--cache", str(tmp_path)], tmp_path / "NRSur7dq4_v1.0.h5"
    with pytest.raises(SystemExit, match=r"what arrived has MD5.*on any machine"):
        cli.main(command)
    assert not file.exists()
    monkeypatch.setattr(needs, "NRSUR7DQ4_MD5", hashlib.md5(b"surrogate").hexdigest())
    cli.main(command)
    assert file.read_bytes() == b"surrogate"
    file.write_bytes(b"mine")
    with pytest.raises(SystemExit, match="damaged or is another file"):
        cli.main(command)
    assert file.read_bytes() == b"mine"


@pytest.mark.parametrize(
    ("name", "chirp_mass", "all_modes", "words"),
    [
        ("NRSur7dq4", 31, True, None),
        ("NRSur7dq4", 15, True, r"too long for NRSur7dq4, which starts at 3\d Hz"),
        ("IMRPhenomXHM", 31, True, "has aligned spins"),
        ("IMRPhenomTPHM", 31, False, "needs all modes"),
    ],
)
def test_an_event_that_a_model_cannot_describe_is_refused_at_its_trigger(name, chirp_mass, all_modes, words):
    trigger = Trigger(chirp_mass, Binary(1.2, 0.1, -0.1), np.ones(2), np.zeros(2))
    data = SimpleNamespace(all_modes=all_modes, trigger=trigger, settings=Event(), frequencies=[20.0])
    if words is None:
        assert check_event([name], data) is None
    else:
        with pytest.raises(InputError, match=words):
            check_event([name], data)


def test_a_run_that_fixed_its_phase_gets_no_second_opinion(small_run, tmp_path):
    settings = Reweighting(**small_run().with_dump(tmp_path), compare="IMRPhenomD")
    with pytest.raises(InputError, match="models differ in what they mean by phase and time"):
        study_run("", settings, tmp_path / "out", 1)


@pytest.mark.parametrize(("shift", "width"), [(0.5, 1), (0, 1.5), (2, 0.8)])
def test_the_divergence_of_two_gaussians_is_that_of_their_densities(shift, width):
    def integrand(x):
        both = norm.pdf(x), norm.pdf(x, shift, width)
        return sum(each * np.log2(2 * each / sum(both)) for each in both) / 2

    first, second = np.random.default_rng(1).standard_normal((2, 200_000))
    assert divergence(first, shift + width * second, 200_000) == pytest.approx(
        quad(integrand, -7, 7)[0], rel=0.05
    )


def test_sampling_alone_exceeds_the_noise_about_one_time_in_twenty():
    rng = np.random.default_rng(1)
    noise = divergence_noise(rng.beta(1, 3, 20_000), (400, 1500), rng)
    found = [divergence(rng.beta(1, 3, 400), rng.beta(1, 3, 1500), 400) for _ in range(400)]
    assert 0.01 < np.mean(np.greater(found, noise)) < 0.12


def posterior(seed, shift=0.0, count=3000):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"mass_1": rng.normal(60 + 2 * shift, 2, count), "a_1": rng.uniform(0, 1, count)})
    return rows.assign(mass_2=45.0, a_2=0.1, tilt_1=1.0, tilt_2=1.0)


def comparison(rows, **more):
    results = {name: SimpleNamespace(posterior=posterior(1), meta_data={}) for name in ("original", "aware")}
    other = ModelSamples("<other>", rows, pd.Series(len(rows), rows.columns), **more)
    return ModelComparison(results, [other], ["mass_1", "a_1"], 20.0)


def test_a_surrogate_is_compared_within_its_box():
    rows = posterior(2).query("a_1 < 0.8")
    found = comparison(rows, model=MODELS["NRSur7dq2"])
    spin = found.table.set_index(["model", "parameter"]).loc["<other>", "a_1"]
    assert spin["outside"] == pytest.approx(0.2, abs=0.02)
    assert spin["original_high"] == pytest.approx(0.76, abs=0.01)
    assert spin["js_original"] < 2 * spin["js_noise"] < comparison(rows).table["js_original"].max() / 10
    assert not found.doubts


@pytest.mark.parametrize(
    ("shift", "is_opinion", "doubted"), [(0.3, True, False), (0.7, True, True), (0.7, False, False)]
)
def test_only_another_model_that_matters_raises_a_doubt(shift, is_opinion, doubted):
    assert bool(comparison(posterior(2, shift), is_opinion=is_opinion).doubts) == doubted


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, None),
        ({"mass_2": 20.0, "mass_1": 90.0}, "Only 0% of the samples"),
        ({"mass_1": 20.0, "mass_2": 15.0}, "too long"),
    ],
)
def test_a_posterior_beyond_a_surrogates_box_is_told_why(changes, words):
    reason = beyond_box(MODELS["NRSur7dq2"], posterior(1, count=50).assign(**changes), 20.0)
    assert words in reason if words else reason is None


def test_the_check_of_the_answer_counts_what_was_said_before_the_second_opinion(tmp_path):
    cases = [("no", 0.6), ("no", 0.2), ("yes", 0.3), ("yes", 2.0), ("unknown", 0.7), ("no", None)]
    for number, (answer, effect) in enumerate(cases):
        (folder := tmp_path / str(number)).mkdir()
        shifts = {"snr": 20, "effect": 0.1, "matters": "unknown", "matters_without_opinions": answer}
        models = {"model": "NRSur7dq2" if effect else "aware", "effect": effect, "effective": 100}
        pd.DataFrame([shifts]).to_csv(folder / "shifts.csv")
        pd.DataFrame([models | {"js_original": effect, "js_aware": 0.01, "js_noise": 0.02}]).to_csv(
            folder / "models.csv"
        )
    counts = summary(signal_table({number: tmp_path / str(number) for number in range(len(cases))})).iloc[0]
    expected = {"error_matters": 3, "false_no": 1, "false_yes": 1, "unknown": 1, "without_surrogate": 1}
    assert counts[list(expected)].to_dict() == expected
    assert counts["js_original"] == 0.7
    assert np.histogram(np.log([snr_of(n) for n in range(40)]), 4, np.log(SNRS))[0].min() >= 9


@pytest.mark.long
def test_a_surrogates_event_goes_to_the_aware_model_and_back(precessing_surrogate, tmp_path):
    """The workflow analyses one of its signals. `reweight` then takes the surrogate's Result as a run."""
    (tmp_path / "config").mkdir()
    cache, out = Path(precessing_surrogate).parent, tmp_path / "back"
    (tmp_path / "config/config.yaml").write_text(
        f"surrogate: {{cache: '{cache}'}}\n"
        "answer_check: {signals: 1, fast: {particles: 200, samples: 900}}"
    )
    command = [sys.executable, "-m", "snakemake", "--snakefile", Path(__file__).parents[2] / "Snakefile"]
    subprocess.run([*command, "-c1", "answer_check"], cwd=tmp_path, check=True)
    event = tmp_path / "results/answer_check/0"
    assert pd.read_csv(event.parent / "signals.csv")["truth"].tolist() == ["no"]
    assert "<h3>NRSur7dq2</h3>" in (event / "report.html").read_text()

    study_run("", Reweighting(result=str(event / "NRSur7dq2/result.hdf5"), cache=str(cache)), out, 1)
    assert "the run&#39;s own, NRSur7dq2" in (out / "report.html").read_text()
    assert "has not converged" not in (out / "report.html").read_text()
    first, second = (bilby.read_in_result(each / "aware/result.hdf5") for each in (event, out))
    assert second.log_bayes_factor == pytest.approx(first.log_bayes_factor, abs=0.5)
    for name in ("chirp_mass", "chi_eff", "luminosity_distance"):
        expected = first.posterior[name]
        assert second.posterior[name].median() == pytest.approx(expected.median(), abs=0.35 * expected.std())
