"""Every way of saving one table gives the same columns."""

import codecs
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from knolls_models.errors import InputError, InputWarning
from knolls_models.tables import parse_table, read_table
from knolls_models.tables.cells import split, split_evenly

T, Y, DY = [0.5, 1, 2, 3], [1234.5, -7.25, 0.001, 2500], [0.1, 0.2, 0.1, 0.3]
ROWS = "0.5,1234.5,0.1\n1,-7.25,0.2\n2,1e-3,0.1\n3,2500,0.3\n"
CLEAN = "t,y,dy\n" + ROWS
BLANKS = ROWS.replace(",", " ")
COMMAS = ROWS.replace(",", ";").replace(".", ",")

SILENT = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "blanks": CLEAN.replace(",", "   "),
    "comma and blank": CLEAN.replace(",", ", "),
    "comma and tab": CLEAN.replace(",", ",\t"),
    "tabs as padding": "t\ty\t\tdy\n0.5\t1234.5\t0.1\n1\t\t-7.25\t0.2\n2\t1e-3\t\t0.1\n3\t2500\t\t0.3\n",
    "tabs and blanks": "t y dy\n" + ROWS.replace(",0.", "\t0.").replace(",", " "),
    "blank header over tabs": "t y dy\n" + ROWS.replace(",", "\t"),
    "markdown": "| t | y | dy |\n|---|---|---|\n"
    + "".join(f"|{r}|\n" for r in ROWS.replace(",", "|").split()),
    "decimal commas": "t;y;dy\n" + COMMAS,
    "decimal commas in blanks": "t y dy\n" + COMMAS.replace(";", " "),
    "decimal commas in tabs": "t\ty\tdy\n" + COMMAS.replace(";", "\t"),
    "decimal commas in quotes": "t,y,dy\n" + "".join(f'"{r}"\n' for r in COMMAS.replace(";", '","').split()),
    "thousands points": "t;y;dy\n" + COMMAS.replace("1234", "1.234").replace("2500", "2.500"),
    "thousands blanks": "t;y;dy\n" + COMMAS.replace("1234", "1 234").replace("2500", "2\u00a0500"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"').replace("2500", '"2,500"'),
    "quotes": "".join(f'"{row}"\n' for row in CLEAN.replace(",", '","').split()),
    "quotes in blanks": "".join(f'"{row}"\n' for row in CLEAN.replace(",", '" "').splitlines()),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators in the rows": "t,y,dy\n" + ROWS.replace("\n", ",\n"),
    "leading separators": "".join(f";{row}\n" for row in CLEAN.replace(",", ";").split()),
    "title": "Decay of sample 7\n\n" + CLEAN,
    "title with commas": "Decay, sample A, second run\n" + CLEAN,
    "padded title": "Decay,,\n2024,,\n,,\n" + CLEAN,
    "title of three words": "My decay data\nt y dy\n" + BLANKS,
    "details": "Sample,Si\nTemperature,300\nPressure,1.5\nRuns,2\nGain,3\nBias,7\n\n" + CLEAN,
    "padded details": "Sample,Si,\nTemperature,300,\nPressure,1.5,\n" + CLEAN,
    "numbers above": "Run 5\n4\n4 3\nt y dy\n" + BLANKS,
    "comments": "# a remark\n% another\n" + CLEAN.replace("1,-7", "# 1,2,3\n! gone\n1,-7"),
    "remarks after rows": "t y dy\n" + BLANKS.replace("0.2\n", "0.2  # checked 2 times\n"),
    "remarks after commas": CLEAN.replace("0.2\n", "0.2 # checked, twice\n"),
    "header behind #": "# Decay of sample 7\n# t y dy\n" + BLANKS,
    "header behind # with commas": "#t,y,dy\n" + ROWS,
    "header behind # and a tab": "#\tt\ty\tdy\n" + ROWS.replace(",", "\t"),
    "header behind # under a title": "Decay of caesium\n# t y dy\n" + BLANKS,
    "header behind # and a label": "# columns: t y dy\n" + BLANKS,
    "header and units behind #": "# t y dy\n# s mV mV\n" + BLANKS,
    "remark under the header": "t y dy\n# first three runs\n" + BLANKS,
    "rule under the header": "t y dy\n--- ---- ---\n" + BLANKS,
    "units": "t,y,dy\ns,mV,mV\n" + ROWS,
    "units in brackets": "t y dy\n(s) [1/s] [1/s]\n" + BLANKS,
    "units with gaps": "t,y,dy\ns,,\n" + ROWS,
    "dashes for units": "t,y,dy\n-,-,-\n" + ROWS,
    "spelled units": "t y dy\nhrs mph ft\n" + BLANKS,
    "IPAC": "| t | y | dy |\n| double | double | real |\n| s | mV | mV |\n" + BLANKS,
    "rows in quotes": "".join(f'"{row}"\n' for row in CLEAN.split()),
    "units with ones": "t,y,dy\ns,1,1\n" + ROWS,
    "unknown units": "t,y,dy\nfortnights,widgets,widgets\n" + ROWS,
    "units in the names": "t (s) y (mV) dy [mV]\n" + BLANKS,
    "groups above the names": "time,signal,signal\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n  \n,,\n"),
    "repeated header": CLEAN.replace("2,1e-3", "t,y,dy\n2,1e-3"),
    "case and spaces": " T , Y,DY \n" + ROWS,
    "D exponents": CLEAN.replace("1e-3", "1.0D-03").replace("2500", "2.5d3"),
    "Unicode minus": CLEAN.replace("-", "\u2212"),
    "sep line": "sep=;\nt;y;dy\n" + COMMAS,
    "code fence": f"```csv\n{CLEAN}```\n",
    "labels": "name,t,y,dy\n" + "".join(f'"J=1, a\nb",{row}\n' for row in ROWS.split()),
    "labels of numbers": "state,t,y,dy\n" + "".join(f"0 0 0 1 0 12 1 11 3 2 s,{r}\n" for r in ROWS.split()),
    "labels with commas": "line t y dy\n" + "".join(f"P(1,2) {row}\n" for row in BLANKS.splitlines()),
    "row names of R": '"t" "y" "dy"\n' + "".join(f'"{k}" {r}\n' for k, r in enumerate(BLANKS.splitlines())),
}
WARNED = {
    "notes": CLEAN + "\nMeasured by A. in 2019\nSee book 3, page 12\n",
    "adjoining notes": CLEAN + "Measured by A., twice\n",
    "padded notes": CLEAN + ",,\nMeasured by A.,,\n",
    "notes in blanks": "t y dy\n" + BLANKS + "3 runs were averaged here\nEnd of data\n",
    "details below": CLEAN + "\nTemperature,300\n",
    "note between rows": CLEAN.replace("2,1e-3", "second day\n2,1e-3"),
    "padded note between rows": CLEAN.replace("2,1e-3", "second day,,\n2,1e-3"),
    "note beside a row": CLEAN.replace("0.2\n", "0.2,lamp flickered\n"),
    "statistics": CLEAN + "Min,-7.25,0.1\nMax,2500,0.3\n",
    "statistics under labels": "id,t,y,dy\n"
    + "".join(f"a,{r}\n" for r in ROWS.split())
    + "Mean,1,2,3\nSD,1,2,3\n",
    "totals": CLEAN + "Total,3727.251,0.7\n",
}


def assert_clean(table):
    assert [table.numbers(name).tolist() for name in ("t", "y", "dy")] == [T, Y, DY]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SILENT)
def test_forms_that_need_no_word(name):
    table = parse_table(SILENT[name], "a.csv")
    assert_clean(table)
    assert [name.lower().split()[0] for name in table.names[-3:]] == ["t", "y", "dy"]


@pytest.mark.parametrize("name", WARNED)
def test_text_that_is_left_out_is_named(name):
    with pytest.warns(InputWarning, match=r"a.csv, line \d+: text .* was left out"):
        assert_clean(parse_table(WARNED[name], "a.csv"))


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends(tmp_path, encoding, end):
    path = tmp_path / "a.csv"
    path.write_bytes(("Zerfall bei 20 °C\n" + CLEAN + "\x1a").replace("\n", end).encode(encoding))
    table = read_table(path)
    assert_clean(table)
    assert table.preamble == ("Zerfall bei 20 °C",)
    assert table.lines.tolist() == [3, 4, 5, 6]


@pytest.mark.parametrize(
    ("page", "name"),
    [("cp1252", "Höhe µm"), ("cp1250", "Výška ř"), ("cp1251", "время"), ("cp1253", "λ"), ("cp932", "時間")],
)
def test_a_name_is_found_in_any_code_page(tmp_path, page, name):
    path = tmp_path / "a.csv"
    path.write_bytes(CLEAN.replace("t,", f"{name},").encode(page))
    with pytest.warns(InputWarning, match="line 1: the text is not UTF-8"):
        assert read_table(path).numbers(name).tolist() == T


def test_one_stray_byte_leaves_utf8_letters_whole(tmp_path):
    path = tmp_path / "a.csv"
    path.write_bytes(codecs.BOM_UTF8 + b"20 \xb0C\n" + CLEAN.replace("-7", "\u22127").encode())
    with pytest.warns(InputWarning, match="not UTF-8"):
        table = read_table(path)
    assert_clean(table)
    assert table.preamble == ("20 °C",)


@pytest.mark.parametrize("rows", [ROWS, BLANKS, COMMAS, COMMAS.replace(";", " "), "Run 5 of 7\n" + BLANKS])
def test_without_a_header_columns_go_by_number(rows):
    table = parse_table(rows, "a.dat")
    assert table.names == ("col1", "col2", "col3")
    assert table.header_line is None
    assert [table.numbers(key).tolist() for key in (1, "2", "COL3")] == [T, Y, DY]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("y\n1\n2\n", {"y": [1, 2]}),
        ("total counts\n1\n2\n", {"total counts": [1, 2]}),
        ("y\n1,5\n2\n3,25\n", {"y": [1.5, 2, 3.25]}),
        ("0,21\n1,19\n2,7\n", {"col1": [0, 1, 2], "col2": [21, 19, 7]}),
        ("x,y\n1,234\n2,345\n", {"x": [1, 2], "y": [234, 345]}),
        ("x;y\n1,234;0,5\n2,345;1\n", {"x": [1.234, 2.345], "y": [0.5, 1]}),
        ("x,y\n1,2\n", {"x": [1], "y": [2]}),
        ("x y\n1 0.1234-102\n2 .5\n", {"x": [1, 2], "y": [0.1234e-102, 0.5]}),
        ("a,b\n1_2,x\n3_4,y\n", {"a": ["1_2", "3_4"], "b": ["x", "y"]}),
        ("a,b\n1 234,1\n2 345,2\n", {"a": ["1 234", "2 345"], "b": [1, 2]}),
        ('a,b\n="1.50",1\n="2",2\n', {"a": [1.5, 2], "b": [1, 2]}),
        ("v' v\" y\n1 0 2.5\n2 0 3.5\n", {"v'": [1, 2], 'v"': [0, 0], "y": [2.5, 3.5]}),
        ("el,parity,y\nNa,-,1\nNa,-,2\n", {"el": ["Na", "Na"], "parity": ["-", "-"], "y": [1, 2]}),
        ("who,y\nAda,1\nMax,2\n", {"who": ["Ada", "Max"], "y": [1, 2]}),
        ("'x' 'y y'\n1 2\n2 3\n", {"x": [1, 2], "y y": [2, 3]}),
        ("x,y\n1,\uff11\uff0e\uff15\n2,3\n", {"x": [1, 2], "y": [1.5, 3]}),
        ("a,y\n3d\xa02D,1\n3d 2D,2\n", {"a": ["3d 2D", "3d 2D"], "y": [1, 2]}),
        ("x,y,y\n1,2,3\n", {"x": [1], "y": [2], "y (2)": [3]}),
        (",y\n0,2\n1,3\n", {"col1": [0, 1], "y": [2, 3]}),
        ("#,y\n0,2\n1,3\n", {"#": [0, 1], "y": [2, 3]}),
        ("x,y,flag\n1,2\n2,3,B\n3,4\n", {"x": [1, 2, 3], "y": [2, 3, 4], "flag": ["", "B", ""]}),
        ("x y flag\n1 2\n2 3 B\n3 4\n", {"x": [1, 2, 3], "y": [2, 3, 4], "flag": ["", "B", ""]}),
        ("T,300\nP,2\n\nname,y\na,1\nb,2\nc,3\n", {"name": ["a", "b", "c"], "y": [1, 2, 3]}),
        ("TITLE\tSi\nPOINTS\t2\nMAX\t4\nXYDATA\n1\t3\n2\t4\n3\t1\n", {"col1": [1, 2, 3], "col2": [3, 4, 1]}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_small_tables(text, columns):
    assert {name: v.tolist() for name, v in parse_table(text, "a").columns.items()} == columns


@given(
    st.lists(st.lists(st.text('1a" ,;\t', max_size=3), min_size=1, max_size=3), min_size=1, max_size=3),
    st.sampled_from(",; \t"),
)
@settings(max_examples=400)
def test_many_lines_are_split_like_one(rows, separator):
    lines = [separator.join(row) for row in rows]
    if columns := split_evenly(lines, separator):
        assert [*map(list, zip(*columns, strict=True))] == [split(line, separator) for line in lines]


def test_a_header_may_hold_numbers():
    with pytest.warns(InputWarning, match="taken as the header"):
        table = parse_table("nu,10,20\n1,2,3\n4,5,6\n", "a")
    assert table.numbers("20").tolist() == [3, 6]
    with pytest.warns(InputWarning, match="taken as the header"):
        assert parse_table("nu,y,300K,2020\n1,2,3,4\n5,6,7,8\n", "a").names == ("nu", "y", "300K", "2020")


def test_a_first_name_may_begin_like_a_comment():
    assert parse_table("%T,nu\n1,2\n3,4\n", "a").numbers("%T").tolist() == [1, 3]


@st.composite
def saved_tables(draw):
    width, height = draw(st.integers(2, 5)), draw(st.integers(1, 12))
    number = st.floats(-1e30, 1e30) | st.integers(-(10**6), 10**6).map(float)
    values = draw(
        st.lists(st.lists(number, min_size=width, max_size=width), min_size=height, max_size=height)
    )
    separator = draw(st.sampled_from([",", ";", "\t", " ", "   ", ", ", "; "]))
    quote = draw(st.sampled_from(["", '"']))
    comma = draw(st.booleans()) and ("," not in separator or bool(quote))
    marks = str.maketrans(
        {".": ",."[not comma], "e": draw(st.sampled_from("eED")), "-": draw(st.sampled_from("-\u2212"))}
    )
    end = separator * draw(st.integers(0, 1))
    names = [f"name{k}" for k in range(width)]

    def line(cells):
        return separator.join(f"{quote}{cell}{quote}" for cell in cells) + end

    lines = [draw(st.sampled_from(["", "A title, of 2020", "# remark", "Gain: 3"]))]
    lines.append(draw(st.sampled_from(["", "# "])) + line(names))
    lines += [line(["mV"] * width)] * draw(st.integers(0, 1))
    for row in values:
        lines += [line(f"{value:.16e}".translate(marks) for value in row), *[""] * draw(st.integers(0, 1))]
    return "\n".join([*lines, draw(st.sampled_from(["", "# end", "Measured by A. B."]))]), names, values


@given(saved_tables())
def test_any_mix_of_forms_keeps_every_value(saved):
    text, names, values = saved
    with warnings.catch_warnings(action="ignore"):
        table = parse_table(text, "a")
    assert list(table.names) == names
    assert np.column_stack(list(table.columns.values())).tolist() == values


@given(
    st.lists(st.sampled_from([*"\n\n\n,,;\t \"#-.|'", "1", "23", "4,567", "x", "nan", "e5", "s"])).map(
        "".join
    )
)
def test_any_text_gives_a_table_or_a_message(text):
    try:
        with warnings.catch_warnings(action="ignore"):
            table = parse_table(text, "a")
            lengths = {len(column) for column in table.columns.values()}
    except InputError as error:
        assert str(error).startswith(("a: ", "a, line "))
    else:
        assert lengths == {len(table.lines)}
