"""What is wrong or ambiguous is refused with its line, and nothing goes missing unsaid."""

import gzip

import numpy as np
import pytest

from knolls_models import text
from knolls_models.errors import InputError, InputWarning
from knolls_models.tables import parse_table, read_table, reader

ROWS = ["1,2.5,0.1", "2,3.5,0.1", "3,4.5,0.1", "4,5.5,0.1", "5,6.5,0.1"]


def with_row(place, row, separator=",", header=True):
    rows = [*ROWS[:place], row, *ROWS[place + 1 :]]
    return "\n".join(["x,y,dy"] * header + rows).replace(",", separator)


def read_all(content):
    table = parse_table(content, "a.csv")
    return [table.numbers(place + 1) for place in range(len(table.names))]


@pytest.mark.parametrize("separator", [",", " ", "\t"])
@pytest.mark.parametrize("place", [0, 2, 4])
@pytest.mark.parametrize(
    "row",
    ["1,2.5x,0.1", "l,2.5,0.1", "1,#DIV/0!,#DIV/0!", "#REF!,2,1", "1,2,5,0.1", "1,inf,0.1", "1,2..5,0.1"],
)
def test_a_damaged_row_is_refused_wherever_it_stands(row, place, separator):
    with pytest.raises(InputError, match=f"a.csv, line {place + 2}: "):
        read_all(with_row(place, row, separator))


@pytest.mark.parametrize("place", [0, 2, 4])
@pytest.mark.parametrize("row", ["1,2.5x,0.1", "1,2.5", "1,2,5,0.1"])
def test_so_it_is_without_a_header(row, place):
    with pytest.raises(InputError, match=f"a.csv, line {place + 1}: "):
        read_all(with_row(place, row, " ", header=False))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x;y\n1;1,234\n2;2,345\n", r'line 2: "1,234" in column "y" is ambiguous: it may be 1.234 or 1234'),
        ('x,y\n0.5,900\n1.5,"1,234"\n', 'line 3: "1,234" .* ambiguous'),
        ("x;y\n0,5;900\n1,5;1.234\n", 'line 3: "1.234" .* ambiguous'),
        ("x;y\n1;2,5\n2;1.234\n", 'line 3: "1.234" .* ambiguous'),
        ("x;y\n1;2.5\n2;3,5\n", "line 3: .* does not have the column's decimal mark"),
        ("y\n1,5\n2,5\n", "line 2: .* one number with a decimal comma, or two"),
        ("x,y\n0,5,1,25\n1,5,2,75\n", "line 1: this cannot be the header"),
        ("x,y\n1,2\n2,3\n3,4\nu,v\n5,6\n", "line 5: .* a second table"),
        ('n,x,y\na,1,2\n"b,2,3\nc,3,4\n', "line 3: a quote is not closed"),
        ("x,y\n1,2\n2,\n3,4\n", 'line 3: column "y" has no value'),
        ("x,y\n1,(2.5)\n2,3.5\n3,4\n", "line 2: .* is not a number"),
        ("x,y\n1,12%\n2,3.5\n3,4\n", "line 2: .* is not a number"),
        ("x y z\n1 0.2 -1.5\n2 0.3-12.5\n3 0.7 -1.2\n", "line 3: .* Keep a blank between values"),
        ("x y z\n1 0.2 -1.5\n3 0.7 -1.2\n2 0.3-12.5\n", "line 4: .* Keep a blank between values"),
        ("x y\n1.0-2.0\n2.0 3.0\n3.0 4.0\n", "line 2: "),
        ("0,5, 1,25\n1,5, 2,25\n", "line 1: the commas may be decimal marks"),
        ("", "no rows of data"),
        ("# only\nx,y\n", "no rows of data"),
    ],
)
def test_messages(content, message):
    with pytest.raises(InputError, match=message):
        read_all(content)


@pytest.mark.parametrize("tab", ["\t", "\\t", "tab"])
def test_a_tab_can_be_spelled(tab):
    assert parse_table("a b\tc\n1\t2\n", "a", separator=tab).names == ("a b", "c")


def test_the_decimal_mark_can_be_named():
    content = "x;y\n1;1,234\n2;2,345\n"
    assert parse_table(content, "a", decimal=",").numbers("y").tolist() == [1.234, 2.345]
    assert parse_table(content, "a", decimal=".").numbers("y").tolist() == [1234, 2345]
    assert parse_table("y\n1,5\n2,5\n", "a", decimal=",").numbers("y").tolist() == [1.5, 2.5]


@pytest.mark.parametrize("gap", ["", "NaN", "n/a", "#N/A", "-"])
@pytest.mark.parametrize("place", [0, 2, 4])
def test_rows_without_a_value_are_counted(gap, place):
    table = parse_table(with_row(place, f"9,{gap},{gap}"), "a.csv")
    with pytest.warns(InputWarning, match=f'line {place + 2}: 1 row with no value in column "y"'):
        kept = table.having("y")
    assert kept.rows.tolist() == [row for row in range(1, 6) if row != place + 1]
    assert kept.numbers("dy").tolist() == [0.1] * 4
    assert np.isnan(table.numbers("y", missing=True)[place])


@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_labelled_row_without_values_keeps_its_place(place):
    rows = ["a,1,2", "b,2,3", "c,3,4"]
    rows[place] = "z,,"
    table = parse_table("\n".join(["name,y,dy", *rows]), "a")
    assert table.text("name")[place] == "z"


@pytest.mark.parametrize("place", [0, 1, 2])
def test_so_does_one_with_a_flag(place):
    rows = ["g,a,10,0.1,", "g,b,20,0.1,"]
    rows.insert(place, "a,b,,,P")
    table = parse_table("\n".join(["lower,upper,value,sigma,flags", *rows]), "a")
    assert len(table) == 3 and table.text("flags")[place] == "P"


def test_a_word_among_numbers_is_not_retyped_silently():
    table = parse_table(with_row(2, "3,ca. 4,0.1"), "a.csv")
    with pytest.warns(InputWarning, match='line 4: "ca. 4" .* read as text'):
        assert table.columns["y"].tolist() == ["2.5", "3.5", "ca. 4", "5.5", "6.5"]
    assert table.take(np.array([0, 4])).numbers("y").tolist() == [2.5, 6.5]


def test_between_blanks_a_lone_number_is_a_row_without_values():
    with pytest.warns(InputWarning, match="line 3: the row ends early"):
        table = parse_table("x y dy\n1 2 .1\n2\n3 4 .1\n4 5 .1\n", "a")
    with pytest.warns(InputWarning, match="line 3: 1 row with no value"):
        assert table.having("y").rows.tolist() == [1, 3, 4]


def test_a_term_symbol_does_not_become_a_number_silently():
    table = parse_table("term,y\n1D2,1.0D2\n3D1,2.5D1\n", "a")
    with pytest.warns(InputWarning, match='line 2: "1D2" .* D exponent') as caught:
        assert [values.tolist() for values in table.columns.values()] == [[100, 30], [100, 25]]
    assert len(caught) == 1 and table.text("term").tolist() == ["1D2", "3D1"]


def test_a_note_may_begin_with_a_number():
    with pytest.warns(InputWarning, match="line 5: text that is not a row"):
        assert read_all("x y dy\n1 2 .1\n2 3 .1\n3 4 .1\n3 points measured\n")[1].tolist() == [2, 3, 4]


def test_labels_are_kept_as_written():
    assert parse_table("id,y\n007,1\n1e5,2\n1.10,3\n", "a").text("id").tolist() == ["007", "1e5", "1.10"]


def test_a_short_row_and_a_label_behind_a_comment_mark_are_named():
    with pytest.warns(InputWarning, match="line 4: the row ends early"):
        parse_table(with_row(2, "3,4.5"), "a")
    with pytest.warns(InputWarning, match="line 3: a row that begins with a comment mark"):
        parse_table("name,y\na,1\n#2,2\nc,3\n", "a")


def test_finding_columns():
    table = parse_table("T,t,Signal (mV),x,x\n1,2,3,4,5\n", "a")
    assert [table.numbers(key)[0] for key in ("T", "t", "signal", "x (2)", 4)] == [1, 2, 3, 5, 4]
    for key, message in {"x": "fits columns 4 and 5", "singal (mV)": "Did you mean", 6: "1 to 5"}.items():
        with pytest.raises(InputError, match=message):
            table.numbers(key)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(b"x,y\n1,2\n"), "gzip"),
        (bytes(range(256)) * 4, "binary"),
        (b"name,y\r\nfirst,1\r\nsecond\0,2\r\n", "line 3: the line holds a NUL"),
        (b"\xd0\xcf\x11\xe0 and so on", "Office"),
        ("x,y\n1,2\n".encode("utf-16")[:-1], "line 2: the UTF-16 text is damaged"),
        (b"1," * 600_000, "line 1: the line exceeds the limit"),
        (b"1," * 30_000, "exceeds the limits of 20000 columns"),
        (b"\n" * (reader.MAX_LINES + 1), "exceeds the limit of 10000000 lines"),
    ],
    ids=range(8),
)
def test_files_that_are_no_tables(tmp_path, content, message):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "a.csv")


def test_missing_and_huge_files(tmp_path):
    with (tmp_path / "huge").open("wb") as stream:
        stream.truncate(text.MAX_BYTES + 1)
    for name, message in {
        "huge": "exceeds the limit of 512 MiB",
        "absent": "no such file",
        ".": "folder",
    }.items():
        with pytest.raises(InputError, match=message):
            read_table(tmp_path / name)


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("a = \u201cb\u201d", "straight quotes"),
        ('a = "C:\\data"', "forward slashes"),
        ("a = 1,5", "Write numbers as"),
        ("z = 2", "each key"),
        ("a = True", "lower case"),
        ("a = { value = 1,\r min = 0 }", "on one line"),
        ("a\xa0= 1", "no-break space"),
        ("a = b", 'in "quotes"'),
    ],
)
def test_toml_mistakes_name_the_line_and_a_remedy(tmp_path, line, remedy):
    (tmp_path / "a.toml").write_bytes(f"z = 1\r{line}\r".encode("utf-16"))
    with pytest.raises(InputError, match=f"(?s)line 2: .*{remedy}"):
        text.read_toml(tmp_path / "a.toml")
