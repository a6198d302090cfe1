import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phenomcal.errors import InputError
from phenomcal.files.columns import read_columns
from phenomcal.files.tables import read_table
from phenomcal.files.text import UNKNOWN_LETTER, read_text

ENCODINGS = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]
DIALECTS = [
    (",", "."),
    (", ", "."),
    ("\t", "."),
    ("  ", "."),
    (";", "."),
    (";", ","),
    ("\t", ","),
    (" ", ","),
]
finite = st.floats(allow_nan=False, allow_infinity=False)
pairs = st.lists(st.tuples(finite, finite), min_size=1, max_size=5)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("with spaces") / "table.txt"

    def save(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def written(rows, dialect):
    delimiter, mark = dialect
    return "\n\n".join(delimiter.join(repr(value).replace(".", mark) for value in row) for row in rows)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_text_is_the_same_in_every_unicode_encoding(saved, encoding, mark, line_end):
    text = "# σ for Zoë\nseed: 1\n"
    assert read_text(saved((mark + text.replace("\n", line_end)).encode(encoding))) == text


def test_letters_of_a_legacy_code_page_are_not_guessed(saved):
    assert read_text(saved("seed: 1 # Zoë".encode("cp1252"))) == f"seed: 1 # Zo{UNKNOWN_LETTER}"


def test_what_is_not_a_small_text_file_is_refused_by_name(saved, tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv does not exist"):
        read_text(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    with pytest.raises(InputError, match=r"table\.txt: this is a binary file"):
        read_text(saved(b"PK\x03\x04\x14\x00"))
    with pytest.raises(InputError, match=r"limit of 0\.001 MB"):
        read_text(saved("x" * 1001), max_bytes=1000)


@given(pairs, st.sampled_from(DIALECTS), st.sampled_from(["", "# a; b\n", "Run 3, 2024\n\nx y\n"]))
def test_columns_keep_their_values_in_every_dialect(saved, rows, dialect, title):
    table = read_columns(saved(title + written(rows, dialect)), ("x", "y"))
    np.testing.assert_array_equal(table.values.T, rows)


@given(pairs, st.sampled_from(DIALECTS), st.sampled_from(["", "# ", 'Our "best runs\n', "# x, y_1\n"]))
def test_tables_keep_their_values_in_every_dialect(saved, rows, dialect, title):
    path = saved(f"{title}Y_1{dialect[0]}X\n{written(rows, dialect)}")
    assert [(row.number("y1"), row.number("x")) for row in read_table(path, ("x", "y1"), (), 9)] == rows


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 2\n\n3 four\n", "line 3: 'four' is not a number"),
        ("1 2\n3\n", "line 2: '3' has 1 values, not 2"),
        ("1,5,2,5\n", "line 1: .* separate the values by semicolons"),
        ("999.5\t1\n1,000\t2\n", "'999.5' on line 1 and '1,000' on line 2"),
        ("1 2\n1_0 2\n", "line 2: '1_0' is not a number"),
        ("1 2\n#N/A 2\n", "line 2: '#N/A' is not a number"),
        ("ten 1e-23\n20 1e-23\n", "line 1: 'ten' is not a number"),
        ("x y\n", "no rows of numbers"),
    ],
)
def test_doubtful_columns_are_refused_with_their_line(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_columns(saved(content), ("x", "y"))


@given(st.one_of(st.binary(max_size=40), st.text('xy12,;."# \t\n', max_size=40).map("x,y\n".__add__)))
def test_any_content_gives_a_table_or_a_message_that_names_the_file(saved, content):
    path = saved(content)
    for read in (lambda: read_columns(path, "xy").lines, lambda: read_table(path, "xy", (), 99)):
        try:
            understood = len(read()) > 0
        except InputError as error:
            understood = str(error).startswith(str(path))
        assert understood


DAMAGED = [
    "1O.0 1.5e-23",
    "10.0 abc",
    "10 abc",
    "abc 0.25",
    "10",
    "10.01.5e-23",
    "10.0 1.5e-2x3",
    "1O.0 0.2S",
]
DAMAGED += [
    "#N/A #N/A",
    "10.0 ?",
    "10 1e-23 and some more words",
    "10=1e-23",
    "=10 1e-23",
    "10.",
    "\N{MINUS SIGN}10.5 x",
]


@pytest.mark.parametrize("delimiter", [" ", ",", ";", "\t"])
@pytest.mark.parametrize("below", ["", "\n", "# a note\n", "xx yy\n", "11 l.5e-23\n"])
@pytest.mark.parametrize("above", ["", "Our curve\nx y\n"])
def test_a_damaged_first_row_is_not_a_title(saved, delimiter, above, below):
    for row in DAMAGED:
        text = f"{above}{row}\n{below}12.0 1.5e-23\n13.0 1.5e-23\n".replace(" ", delimiter)
        with pytest.raises(InputError, match=rf"line {1 + above.count(chr(10))}: .* begin it with #"):
            read_columns(saved(text), ("x", "y"), more=True)


@pytest.mark.parametrize(
    "title",
    ["GW150914 H1", "Run 3", "Exported 2024-05-01 12:00", "01.05.2024", "q = 1.5", "sigma: 1e-4", "f 1/Hz"],
)
def test_a_title_may_have_digits(saved, title):
    assert read_columns(saved(f"{title}\n12.0 1.5e-23\n"), "xy").values.tolist() == [[12], [1.5e-23]]
    assert len(read_table(saved(f"{title}\nx y\n12.0 1.5e-23\n"), "xy", (), 9)) == 1


@pytest.mark.parametrize("row", ["1,0.5", "1,O.5", "2,3"])
def test_a_row_above_a_tables_header_is_not_a_title(saved, row):
    with pytest.raises(InputError, match=r"line 2: .* looks like a row, but the header is on line 3"):
        read_table(saved(f"Our runs\n{row}\nx,y\n3,4\n"), "xy", (), 9)
