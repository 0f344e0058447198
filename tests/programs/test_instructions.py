from math import nan

import pytest
from hypothesis import given
from hypothesis import strategies as st

from knolls_models.errors import EvaluationError, InputError
from knolls_models.program.extraction import extract
from knolls_models.program.instructions import parse_instructions
from knolls_models.program.printed import printed_values


def read(instructions, output):
    return list(extract(parse_instructions(f"pif ~\n{instructions}", "x.ins"), output, "x.out").values())


def read_case(folder, instructions, output):
    parsed = parse_instructions((folder / instructions).read_text(), instructions)
    return extract(parsed, (folder / output).read_text(), output)


@pytest.mark.parametrize(
    ("instructions", "output", "values"),
    [
        ("l2 !a!\nL1 !DUM! !b!", "0\n1.0D-03\nword 1.0-103", [1e-3, 1e-103]),
        ("~E =~ !a!\n~E =~ !b!", "E = 1 E = 2\nE = 3", [1, 3]),
        ("~J~ ~v=2~ !a!", "J v=1 5\nv=2 J 6\nJ v=2 7", [7]),
        ("l1 w w !a!", " 1 2 3", [2]),
        ("l1 w w !a!", "1, 2,3", [3]),
        ("l1 [a]1:4 [b]5:8\n& [c]9:12", "1.252.50-1D2", [1.25, 2.5, -100]),
        ("l1 (a)5:6 (b)7:20", "  123.5   7.25 8", [123.5, 7.25]),
        ("l1 (a)7:8", "-1.25-2.50-3.75", [-2.5]),
        ("l1 [a]5:9 [b]10:14\nl1 [c]4:8", "r/\xc5-1.25-2.50\nr/\xc5-1.25-2.50", [-1.25, -2.5, -1.25]),
        ("l1 ~=~ (a)4:5", "x=12.5", [12.5]),
        ("l1 t4 !a!", "1.252.50", [2.5]),
        ("l1 t3 !a!", "9 12.5", [12.5]),
        ("l1 t3 !a!", "9 8 7", [7]),
        ("l1 ~=~ !a! ~%~ !b! ~-~ !c!", "x=21.5%1.0E-3-2", [21.5, 1e-3, 2]),
        ("l1~=~!a!~;~!b!", "x=1;2", [1, 2]),
        ("l1 !a! !dum! !b! !c!", "-0.1D+01-0.2D+01-0.3-100-4.5", [-1, -0.3e-100, -4.5]),
        ("l1 !dum! !a!", "1983-08-03 4", [4]),
        ("l1 !a! !dum! !b!", "1|2|3", [1, 3]),
        ("l1 !dum! !dum! !dum! !a!", "| a | 1.5 |", [1.5]),
        ("l1 !a! !b! !c!", "   1.000********   3.000", [1, nan, 3]),
        ("l1 !a! !b! !c!", "1.0 NaN 3.0", [1, nan, 3]),
        ("l1 [a]1:4 [b]5:8", "**** 2.5", [nan, 2.5]),
        ("l1 !a! !b!\nl1 !c!", "****************   3.000\n4", [nan, nan, 4]),
        ("l1 !a! w !b! w !c!", "   1.000********   3.000", [1, nan, nan]),
    ],
)
def test_reading(instructions, output, values):
    assert read(instructions, output) == pytest.approx(values, nan_ok=True, abs=0)


@pytest.mark.parametrize(
    ("instructions", "output", "message"),
    [
        ("l3 !a!", "1\n2\n", r"the file ends at line 2 \(l3 in x.ins, line 2\)"),
        ("~E~ !a!", "1", 'no line holds "E"'),
        ("l1 ~E~ !a!", "1\nE 2", 'x.out, line 1: there is no "E"'),
        ("~A~ !a! ~B~", "A 1\nA 2 B", 'line 1: there is no "B"'),
        ("l1 !a! !b!", "1\n2", "no more numbers"),
        ("l1 !a!", "1236.5678495.123", "fields that touch"),
        ("l1 !a!", "4.1x", '"4.1x" is not a number'),
        ("l1 !a!", "1983-08-03", "not a number"),
        ("l1 [a]1:3", "1 2", "columns 1 to 3 is not a number"),
        ("l1 [a]5:8", "1", "columns 5 to 8 is not a number"),
        ("l1 [a]3:6", "\xc51.251.50", "in doubt"),
        ("l1 (a)2:3", "1   2", "blank"),
        ("l1 !a! t1", "100", "cannot go back"),
    ],
)
def test_unexpected_output(instructions, output, message):
    with pytest.raises(EvaluationError, match=message):
        read(instructions, output)


@pytest.mark.parametrize(
    "line", ["!a!", "& !a!", "l0", "l1 [a]5:4", "l1 ~open", "l1 ~~", "l1 !a", "l1 [a] 1:2"]
)
def test_bad_instructions(line):
    with pytest.raises(InputError, match=r"x\.ins, line 2"):
        read(line, "")


@given(
    st.lists(st.floats(-1e30, 1e30), min_size=1, max_size=8), st.sampled_from(["13.6E", "14.6E", "26.17E"])
)
def test_every_kind_of_observation_reads_a_fortran_line(values, form):
    fields = [format(value if abs(value) > 1e-90 else 0, form).replace("E", "D") for value in values]
    width, count = len(fields[0]), len(fields)
    columns = [f"{k * width + 1}:{(k + 1) * width}" for k in range(count)]
    for item in ("!v{0}!", "[v{0}]{1}", "(v{0}){1}"):
        instructions = "l1 " + " ".join(item.format(k, span) for k, span in enumerate(columns))
        assert read(instructions, "".join(fields)) == [float(field.replace("D", "E")) for field in fields]


ITEMS = ["l1", "\nl1", "\n~1~", "w", "t3", "!a!", "!dum!", "[b]2:4", "(c)2:4", "~-~", "~,~", "\n&", "~", "!"]


@given(st.lists(st.sampled_from(ITEMS), max_size=6), st.text("12.-*,| De\n", max_size=20))
def test_anything_is_read_or_refused(items, output):
    try:
        assert all(isinstance(value, float) for value in read("l1 " + " ".join(items), output))
    except (InputError, EvaluationError) as error:
        assert "line" in str(error)


def test_the_pest_outputs(cases):
    folder = cases / "pest"
    right = {name: float(value) for name, value in map(str.split, (folder / "out1.dat.obf").open())}
    values = read_case(folder, "out1.dat.ins", "out1.dat")
    assert values == pytest.approx({**right, "dummy_obs": 123456789.987654321}, rel=1e-7)
    del right["h01_03"], right["h01_07"]
    assert read_case(folder, "out1dum.dat.ins", "out1.dat") == pytest.approx(right, rel=1e-7)

    table = [line.replace("%", "").split() for line in (folder / "AOC_obs.txt").read_text().splitlines()[1:]]
    values = list(read_case(folder, "AOC_obs.txt.ins", "AOC_obs.txt").values())
    assert values == [float(cell) for row in table[:9] for cell in row[1:12]]


@pytest.mark.parametrize("name", ["out1.dat", "out2.dat", "out3.dat"])
def test_the_pest_markers(cases, name):
    values = list(read_case(cases / "pest" / "markers", f"{name}.ins", name).values())
    rows = [[1, *[1962323.838381852] * 3], [32, *[1012443.579448908] * 3]]
    assert values == [value for row in rows for value in (row[:3] if name == "out3.dat" else row[1:])]


@pytest.mark.parametrize(
    "text",
    [
        "1 -2.0\n3D0\n",
        "# head\n1.0-2.0,3 # note",
        "[1, -2, 3e0]",
        '{"C": 3, "a": 1, "b": -2, "d": 0}',
        "[ 1. -2.\n  3.]\n",
        '{"values": [1, -2, 3]}',
        "done\nC = 3D0\na,1\n b: -2\nd 0\n",
    ],
)
def test_printed_values(text):
    assert printed_values(text, 3, ["a", "b", "c"]) == [1, -2, 3]


@pytest.mark.parametrize(
    "text",
    [
        "",
        "1 2",
        "1 2 3 4",
        "x = 1 2 3",
        "[1, 2, true]",
        "[1, 2",
        '{"a": 1}',
        "1 2 3.0-x",
        "a 1\nb 2\nc x",
        "a 1\nb 2\nc 3\na 4",
    ],
)
def test_printed_faults(text):
    with pytest.raises(EvaluationError, match="printed"):
        printed_values(text, 3, ["a", "b", "c"])
