import math
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phenomcal.errors import InputError, InputWarning
from phenomcal.files.atomic import read_written, write_table
from phenomcal.reference.catalogue import catalogue_digest, read_catalogue
from phenomcal.settings.references import MAX_WAVEFORMS
from phenomcal.waveform.binary import Binary

spins = st.floats(-0.99, 0.99)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("my runs")
    (folder / "nr").mkdir()
    for name in ("high res.txt", "low.txt"):
        (folder / "nr" / name).touch()
    return folder


def read(folder, text, encoding="utf-8"):
    (folder / "runs.csv").write_text(text, encoding=encoding)
    return read_catalogue(folder / "runs.csv")


def test_a_spreadsheet_gives_binaries_uncertainties_and_paths_from_its_own_folder(folder):
    first, second = read(
        folder,
        "Our runs;;\n\nChi_2;χ1; Q ;Round;Notes;σ_MM;File;Lower resolution\n"
        '−0,25;0,5;1,5;0;"long;\nslow";1E-4;nr/high res.txt;nr\\low.txt\n;;;;;;;\n# 0;0;9\n0;0;2;1;\n',
        "utf-16",
    )
    assert (first.binary, first.sigma_mm) == (Binary(1.5, 0.5, -0.25), 1e-4)
    assert (first.file, first.lower_resolution) == (folder / "nr/high res.txt", folder / "nr/low.txt")
    assert (second.binary, second.file, second.lower_resolution) == (Binary(2, 0, 0), None, None)
    assert math.isnan(second.sigma_mm)


@given(st.floats(0.05, 20), spins, spins)
def test_the_heavier_body_comes_first_and_keeps_its_spin(folder, q, chi1, chi2):
    (entry,) = read(folder, f"q,chi1,chi2\n{q!r},{chi1!r},{chi2!r}")
    assert entry.binary.q >= 1
    assert entry.binary.eta == pytest.approx(Binary(q, chi1, chi2).eta)
    assert entry.binary.chi1 == (chi1 if q >= 1 else chi2)
    assert entry.binary.chi_pn == pytest.approx(Binary(q, chi1, chi2).chi_pn)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("q,chi1\n1,0", "no column is headed chi2"),
        ("q,chi1,chi2\n", "no rows"),
        ("q,chi1,chi2,chi_2\n1,0,0,0", "two columns are headed chi2"),
        ("q,chi1,chi2,sigma\n1,0,0,1e-4", "Did you mean 'sigma_mm'"),
        ("q,chi1,chi2,filename\n1,0,0,a", "Did you mean 'file'"),
        ("q,chi1,chi2,low_resolution\n1,0,0,a", "Did you mean 'lower_resolution'"),
        ("q,chi1,chi2\n1,0,0\n1,5,0,0", "line 3: .*semicolons"),
        ("q,chi1,chi2,round\n1,0,0", "line 2: .*3 cells"),
        ('q,chi1,chi2,notes\n1,0,0,"a\n2,0,0,b', "quotation mark"),
        ("q,chi1,chi2\n1,,0", "line 2: chi1 is blank"),
        ("q,chi1,chi2\nnan,0,0", "line 2: q 'nan' is not a number"),
        ("q,chi1,chi2\n#DIV/0!,0,0\n1,0,0", "line 2: q '#DIV/0!' is not a number"),
        ("name,q,chi1,chi2\na,1,0,0\nb,2,0,0\nTotal,3,0,0", "line 4: .*'Total' looks like a summary"),
        ("m1,m2,q,chi1,chi2\n20,10,3,0,0", "the masses' ratio is 2"),
        ('q,chi1,chi2\n2,"[0.2, 0, 0.3]",0', "0.2 in the orbital plane"),
        ("q,chi1x,chi1z,chi2z\n2,0.2,0.3,0", "0.2 in the orbital plane"),
        ("q,chi1,chi2,file\n1,0,0,~nobody_here/x", "no file at"),
        ("q,chi1,chi2,file\n1,0,0," + "x" * 300, "cannot be read"),
        ("q,chi1,chi2\n0,0,0", "line 2: q is 0"),
        ("q,chi1,chi2\n1,0,-1.2", "line 2: chi2 is -1.2"),
        ("q,chi1,chi2,sigma_mm\n1,0,0,0.1", "sigma_mm is 0.1. Allowed: 1e-05 to 0.01"),
        ("q,chi1,chi2,file\n1,0,0,low.txt", "no file at .*low.txt"),
        ("q,chi1,chi2,file,lower_resolution\n1,0,0,,nr/low.txt", "needs another resolution"),
        ("q,chi1,chi2,file,lower_resolution\n1,0,0,nr/low.txt,nr/low.txt", "needs another resolution"),
    ],
)
def test_a_mistake_is_named(folder, text, message):
    with pytest.raises(InputError, match=message):
        read(folder, text)


def test_a_legacy_code_page_matters_only_in_a_path(folder):
    assert read(folder, "q,chi1,chi2,by\n3,0,0,Zoë", "cp1252")[0].binary.q == 3
    with pytest.raises(InputError, match="Save the table as UTF-8"):
        read(folder, "q,chi1,chi2,file\n3,0,0,Zoë.txt", "cp1252")


def test_the_number_of_rows_is_limited(folder):
    assert len(read(folder, "q,chi1,chi2\n" + "1,0,0\n" * MAX_WAVEFORMS)) == MAX_WAVEFORMS
    with pytest.raises(InputError, match=f"limit of {MAX_WAVEFORMS} rows"):
        read(folder, "q,chi1,chi2\n" + "1,0,0\n" * (MAX_WAVEFORMS + 1))


def test_the_authors_training_set_has_94_binaries(outside_data):
    assert len({entry.binary for entry in read_catalogue(outside_data / "published/training_set.csv")}) == 94


def test_catalogues_need_no_heavy_library():
    script = "import sys, phenomcal.reference.catalogue; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"bilby", "jax", "lal", "pandas", "scipy"} & set(modules)


@pytest.mark.parametrize(
    "text",
    [
        "q,chi1z,chi2z\n2,0.3,-0.2",
        "mass_ratio,chi_1,chi_2\n0.5,0.3,-0.2",
        "Mass ratio,spin1z,spin2z\n2,0.3,-0.2",
        "mass_1,mass_2,q,chi1,chi2\n20,10,0.5,0.3,-0.2",
        "m1 m2 s1z s2z\n10 20 -0.2 0.3",
        "reference_mass_ratio,reference_dimensionless_spin1,reference_dimensionless_spin2\n"
        '2,"[0, 0, 0.3]",[0. 0. -0.2]',
        "q,chi1,chi2  # the header\n2,0.3,-0.2  # good, and long",
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_fields_headings_give_one_binary_without_a_word(folder, text):
    assert [entry.binary for entry in read(folder, text)] == [Binary(2, 0.3, -0.2)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("q,chi1,chi2,Lev,notes\n2,0,0,3,a", "not used: Lev, notes"),
        ("q,chi1,chi2\n0.5,0.3,0", "lighter body's spin"),
        ("q,chi1,chi2\n2,0,0\n2,0,0", "1 of its rows repeat"),
    ],
)
def test_whatever_is_left_out_exchanged_or_repeated_is_said(folder, text, message):
    with pytest.warns(InputWarning, match=message):
        read(folder, text)


def test_files_of_one_name_are_told_apart_and_a_digest_follows_content_alone(tmp_path):
    for name in ("a/run.txt", "b/run.txt", "run #2.txt"):
        (tmp_path / "old" / name).parent.mkdir(exist_ok=True, parents=True)
        (tmp_path / "old" / name).write_text(name)
    first, second = read(
        tmp_path / "old", "q,chi1,chi2,file,low_res\n2,0,0,a/run.txt,run #2.txt\n2,0,0,b/run.txt"
    )
    assert (first.place, second.place, first.lower_resolution.name) == (
        "a/run.txt",
        "b/run.txt",
        "run #2.txt",
    )
    before = catalogue_digest(tmp_path / "old/runs.csv")
    moved = shutil.move(tmp_path / "old", tmp_path / "new")
    assert catalogue_digest(moved / "runs.csv") == before
    (moved / "run #2.txt").write_text("edited")
    assert catalogue_digest(moved / "runs.csv") != before


def test_text_that_we_wrote_is_read_back_as_text(tmp_path):
    table = pd.DataFrame({"label": ["007", "NA", ""], "x": [1, math.nan, 3]})
    write_table(tmp_path / "t.csv", table)
    pd.testing.assert_frame_equal(read_written(tmp_path / "t.csv", "label", "absent"), table)


def test_text_in_a_table_cannot_become_a_formula_and_numbers_keep_their_sign(tmp_path):
    table = pd.DataFrame({"label": ["=1+1", "@a", "-b", "c=d"], "x": [-1.0, 2, 3, 4]}, index=[0, 0, 1, 1])
    write_table(tmp_path / "t.csv", table)
    assert (tmp_path / "t.csv").read_text().split() == [
        "label,x",
        "'=1+1,-1.0",
        "'@a,2.0",
        "'-b,3.0",
        "c=d,4.0",
    ]
