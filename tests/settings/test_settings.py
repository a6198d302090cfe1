from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import BaseModel

from phenomcal.errors import InputError
from phenomcal.paper import preflight
from phenomcal.settings.loading import load_settings, read_yaml
from phenomcal.settings.schema import Settings

SHIPPED = Path(__file__).parents[2] / "config" / "config.yaml"


def checked(tmp_path, text, encoding="utf-8"):
    (tmp_path / "config.yaml").write_bytes(text.encode(encoding))
    settings = load_settings([tmp_path / "config.yaml"])
    preflight.check(settings)
    return settings


def keys(mapping):
    return {key: keys(value) if isinstance(value, dict) else None for key, value in mapping.items()}


def every_key(value):
    if isinstance(value, BaseModel):
        value = dict(value)  # with the keys that are written out only if they are set
    return {key: every_key(each) for key, each in value.items()} if isinstance(value, dict) else value


def test_the_shipped_configuration_lists_every_setting_at_its_default():
    assert load_settings([SHIPPED]) == Settings()
    assert keys(read_yaml(SHIPPED)) == keys(every_key(Settings()))


@pytest.mark.parametrize("number", ["1e-4", "1E-4", '"0.0001"', "0.0001", "1.0e-04"])
def test_every_spelling_of_a_number_is_one_number(tmp_path, number):
    assert checked(tmp_path, f"sigma_mm: {number}").sigma_mm == 1e-4


@given(st.lists(st.booleans(), min_size=10, max_size=10))
def test_reference_names_match_in_any_letter_case(upper):
    name = "".join(c.upper() if up else c.lower() for c, up in zip("TEOBResumS", upper, strict=True))
    assert load_settings([], {"reference": name}).reference == "TEOBResumS"


@given(st.floats(1e-5, 1e-2))
def test_any_sigma_mm_in_range_passes(sigma_mm):
    settings = load_settings([SHIPPED], {"sigma_mm": str(sigma_mm)})
    preflight.check(settings)
    assert settings.recipe("fixed_time").sigma_mm == sigma_mm
    assert settings.recipe("main").training.method == ("flowMC" if sigma_mm <= 1e-3 else "gauss-newton")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    assert checked(tmp_path, SHIPPED.read_text().replace("\n", "\r\n"), encoding) == Settings()


def test_no_break_spaces_pasted_from_a_web_page_are_spaces(tmp_path):
    assert checked(tmp_path, "box:\n\xa0\xa0q:\xa0[1, 6]").box.q == (1, 6)


def test_a_named_calibration_overrides_only_what_it_names():
    settings = load_settings([SHIPPED], {"training": {"method": "gauss-newton"}, "flowmc": {"chains": "8"}})
    recipe = settings.recipe("fixed_time")
    assert (recipe.training.time, recipe.training.method, recipe.flowmc.chains) == (
        "fixed",
        "gauss-newton",
        8,
    )
    assert settings.recipe("main").training.time == "marginalized"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sigma_MM: 1e-4", "config.yaml: unknown key 'sigma_MM'. Did you mean 'sigma_mm'?"),
        ("flowmc: {chain: 8}", "unknown key 'flowmc.chain'. Did you mean 'chains'?"),
        (
            "calibrations: {mine: {trainin: {}}}",
            "unknown key 'calibrations.mine.trainin'. Did you mean 'training'?",
        ),
        ("seed: 1\nseed: 2", 'line 2: found duplicate key "seed"'),
        ("sigma_mm: 0.5", "sigma_mm is 0.5, but should be a number from 1e-05 to 0.01"),
        ("sigma_mm: .nan", "sigma_mm is nan"),
        ("sigma_mm: 0,0001", "sigma_mm is '0,0001'"),
        ("sigma_mm:1e-4", "a space after each colon"),
        ("box:\n\tq: [1, 2]", "indent with spaces"),
        ("flowmc: 3", "flowmc is 3, but should be a section"),
        ("reference: SEOB", "reference is 'SEOB', but should be 'SEOBNRv4'"),
        ("waveforms: {minimum_frequency: 400}", "minimum_frequency 400 leaves an empty"),
        ("box: {q: [4, 2]}", "box.q is [4, 2], but should be [low, high]"),
        ("reference: NRHybSur3dq8\nbox: {chi: [-0.9, 0.9]}", "spins within ±0.8"),
        ("reference: NRHybSur3dq8\ninjections: {paper: {q: 9}}", "Allowed: q up to 8"),
        ("injections: {paper: {priors: {chi: [0, 0.5]}}}", "chi_1 -0.6 lies outside priors.chi, 0 to 0.5"),
        ("injections: {paper: {snr: 2500}}", "outside priors.luminosity_distance"),
        ("injections: {paper: {calibration: extnded}}", "Did you mean 'extended'?"),
        ("injections: {paper: {detectors: [H1, X9]}}", "X9"),
        ("injections: {../up: {}}", "should be a name of letters"),
        ("noise_curves: {K1: {asd: a.txt}}", "noise_curves.K1 is no injection's detector"),
        ("injections: {paper: {maximum_frequency: 900}}", "or more with a base"),
        ("injections: {paper: {base: IMRPhenomXAS, calibration: main}}", "calibration is of IMRPhenomD"),
        ("injections: {paper: {base: IMRPhenomD, calibration: IMRPhenomXAS}}", "base is IMRPhenomD"),
        ("injections: {paper: {base: IMRPhenomXPHM}}", "should be 'IMRPhenomXAS' or 'IMRPhenomD'"),
        ("injections: {paper: {source: NR}}", "or give its simulation"),
        ("calibration_file: IMRPhenomXAS", "the paper's figures need a Gaussian"),
        ("whole_signal: {teacher: NR}", "training_file should name a catalogue"),
        ("whole_signal: {teacher: NRHybSur3dq8, box: {q: [9, 12]}}", "box lies beyond NRHybSur3dq8"),
        ("injections: {paper: {detectors: [H1, h1]}}", "names one twice"),
        ("noise_curves: {H1: {}, h1: {}}", "each detector once"),
        ("flowmc: {production_loops: 100000000}", "less than or equal to 10000"),
        ("flowmc: {production_loops: 9000, chains: 9000}", "limit of 200,000,000"),
        ("inference: {dynesty: {nlive: 100000000}}", "less than or equal to 100000"),
        ("injections: {paper: {priors: {chirp_mass: [0.01, 9]}}}", "limit of 2,000,000"),
        ("injections: {paper: {geocent_time: 1e30}}", "less than or equal to"),
        ("training_set: {file: ~nobody_here/x.csv}", "should name a file"),
        (f"training_set: {{file: {'x' * 300}}}", "File name too long"),
        (f"noise_curves: {{H1: {{asd: {'x' * 300}}}}}", "there is no file"),
        ("surrogate: {cache: 'a{b}'}", "no braces"),
        ("seed: &a [*a]", "aliases expand"),
        (
            "seed:\n- &a0 [1]\n" + "".join(f"- &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(12)),
            "aliases expand",
        ),
        ("events: {mine: {chirp_mass: [9, 3]}}", "events.mine.chirp_mass is [9, 3]"),
        ("calibrations: {aware: {}}", "'aware' names a recovery model"),
        ("training_set: {grid: 2}", "training_set.grid is 2, whose 8 binaries fix only"),
        ("training_set: {file: missing.csv}", "training_set.file is 'missing.csv', but should name a file"),
        ("training: {total_masses: [5]}", "5 is below waveforms.total_mass"),
        (
            "sigma_mm: 1e-2\ntraining: {method: flowMC}\ntraining_set: {grid: 6}",
            "an SNR of 3. Allowed: up to",
        ),
        (
            "reference: NR\ninjections: {paper: {source: SEOBNRv4}}",
            "training_set.file and validation.simulations",
        ),
    ],
)
def test_a_mistake_is_named_in_a_line_or_two(tmp_path, text, expected):
    with pytest.raises(InputError) as raised:
        checked(tmp_path, text)
    assert expected in str(raised.value)
    assert len(str(raised.value).splitlines()) <= 2


@pytest.mark.parametrize("given", [{"base": "imrphenomxas"}, {"calibration": "IMRPhenomXAS"}])
def test_a_base_and_its_shipped_calibration_imply_each_other_and_the_whole_band(given):
    injection = load_settings([], {"injections": {"mine": given}}).injection("mine")
    assert (injection.base, injection.calibration) == ("IMRPhenomXAS", "IMRPhenomXAS")
    assert injection.band == pytest.approx((20, 1624.2), abs=0.1)


def test_the_whole_signals_box_is_cut_to_its_teacher():
    chosen = load_settings(
        [], {"whole_signal": {"teacher": "NRHybSur3dq8", "box": {"q": [1, 6]}}}
    ).whole_signal
    assert (chosen.covered.q, chosen.covered.chi) == ((1, 6), (-0.8, 0.8))


def test_a_mistake_on_the_command_line_is_not_blamed_on_the_file():
    with pytest.raises(InputError, match=r"^--config: sigma_mm is '5'"):
        load_settings([SHIPPED], {"sigma_mm": "5"})


def test_tabs_before_comments_british_spelling_and_capitals_are_accepted(tmp_path):
    settings = checked(
        tmp_path,
        "seed: 3\t# mine\n\t# a note\ntraining:\t{time: Marginalised, method: Gauss Newton}\n"
        "injections: {paper: {noise: Gaussian, detectors: [h1, et1]}}",
    )
    assert (settings.seed, settings.training.time, settings.training.method) == (
        3,
        "marginalized",
        "gauss-newton",
    )
    assert (settings.injections["paper"].noise, settings.injections["paper"].detectors) == (
        "gaussian",
        ("H1", "ET1"),
    )
