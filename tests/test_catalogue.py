import math
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from phenomcal.errors import InputError
from phenomcal.reference.catalogue import read_catalogue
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
