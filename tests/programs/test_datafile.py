import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

from knolls.job.load import load_job
from knolls_models.errors import InputError, InputWarning
from knolls_models.inolls.datafile import read_data_file

DECK = """\
A title, with / and 3*7
3,2, 1 2 2*1
  2 1 the counts
-1 /
well depth, De  1.5D2 1 7 .25 -1.0-3 a remark
re/angstrom 123 3.75,0,8,2*0.5
sixteen letter 3-2 1 /
sum             1 3*1.0
   4.0
off             0 1,,2 5
J = 1 - 0       1 2 300. 10.5 0.1

J = 1 - 0       0 3 400. 11.5 0
42 more for CALCYJ
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("decks") / "x.data"

    def read(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return read_data_file(path)

    return read


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("ending", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-16")])
def test_a_deck_is_read_as_fortran_would(read, ending, encoding):
    file = read(DECK.replace("\n", ending), encoding)
    assert read(DECK.replace(" ", "\xa0")).sigma.tolist() == file.sigma.tolist()
    assert (file.title, file.print_level) == ("A title, with / and 3*7", 1)
    labels, included, integers, reals, values = file.parameters
    assert labels == ["well depth, De", "re/angstrom 123", "sixteen letter 3"]
    assert (values.tolist(), included.tolist()) == ([150, 3.75, -2], [True, False, True])
    assert (integers.tolist(), reals.tolist()) == ([[7], [8], [0]], [[0.25, -1e-3], [0.5, 0.5], [0, 0]])
    assert (file.constraints.reals.tolist(), file.constraints.values.tolist()) == (
        [[1, 1, 1], [1, 0, 2]],
        [4, 5],
    )
    assert (file.data.values.tolist(), file.sigma.tolist()) == ([10.5, 11.5], [0.1, 0])
    assert file.lines[file.consumed :] == ["42 more for CALCYJ"]


@pytest.mark.parametrize(
    "label", ["re/\xc5 (\xb5) \xe9      ", "re/\xc5 (\xb5) \xe9   ", "re/\xc5 (\xb5) \xe9\t"]
)
def test_a_label_padded_by_characters_bytes_or_a_tab(read, label):
    parameters = read(DECK.replace("re/angstrom 123 ", label)).parameters
    assert (parameters.labels[1], parameters.values[1]) == (label.strip(), 3.75)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3,2, 1", "0,2, 1", "line 3: NPARM0 is 0"),
        ("3,2, 1", "3,999999999, 1", "more than"),
        ("3,2, 1", "3,3, 1", "line 14: .*datum 3 of 3"),
        ("re/angstrom 123 ", "re ", "line 6: parameter 2 of 3 .* Pad the label"),
        ("De  1.5D2", "De -1.5D2", "line 5: the label .* ends inside a number"),
        ("1.5D2 1", "1.5D2 2", "line 5: ICP0 of parameter 1 of 3 is 2"),
        ("1.5D2 1 7", "1.5D2 1 7.5", r'line 5: "7.5" is not a whole number, in JCP0\(1\)'),
        ("10.5 0.1", "10.5 0.0", "line 11: the uncertainty UY0"),
        ("300. 10.5 0.1", "300 10,5 0,1", "line 11: .*decimal commas"),
        ("1.5D2 1 7 .25 -1.0-3", "1,5 1 7 0,25 1", "line 5: .*decimal commas"),
        ("10.5 0.1", "10.5", r"line 11: datum 1 of 2 .* needs 5 numbers"),
    ],
)
def test_faults(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(DECK.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("10.5 0.1", "10.5 0.1 9", "line 11: .*a value too many"),
        ("-2 1 /", "-2 /", "line 7: ICP0 .* taken as 0"),
        ("42 more for CALCYJ", "third           1 1 1. 1. 1.", "line 14: .*beyond NDATA0"),
    ],
)
def test_what_fortran_passes_over_gets_a_warning(read, old, new, message):
    with pytest.warns(InputWarning, match=message):
        read(DECK.replace(old, new))


@given(st.integers(0, len(DECK)), st.integers(0, 6), st.text("01 ,/*.-x\n\t'", max_size=4))
def test_a_damaged_deck_is_read_or_refused(read, start, length, text):
    try:
        with warnings.catch_warnings(action="ignore"):
            file = read(DECK[:start] + text + DECK[start + length :])
    except InputError as error:
        assert "x.data, line" in str(error)
    else:
        assert (file.sigma[file.data.included] > 0).all()


def test_a_python_model_gets_the_controls(tmp_path, evaluator):
    (tmp_path / "x.data").write_text(DECK)
    body = 'p["well depth, De"] + 1000 * p.jcp["well depth, De"][0] + p.rcp["re/angstrom 123"][1]'
    body += ' + p[1] - p["re/angstrom 123"]'
    (tmp_path / "m.py").write_text(f'def f(p, data):\n    return {body} + data["jcy1"] * data["rcy1"]\n')
    job = load_job(tmp_path / "x.data", model="m.py:f")
    assert evaluator(job)().values.tolist() == [7750.5, 8350.5]
    assert job.problem.fixed.tolist() == [False, True, False]
    assert job.problem.included.tolist() == [True, False]
    assert [[c.label for c in given] for given in (job.problem.constraints, job.spare_constraints)] == [
        ["sum"],
        ["off"],
    ]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (None, "Add --model"),
        ("m.py", "needs a function"),
        ("none.f", "no such file"),
        ("x.data", "no CALCYJ"),
    ],
)
def test_a_bad_model_option(tmp_path, model, message):
    (tmp_path / "x.data").write_text(DECK)
    with pytest.raises(InputError, match=message):
        load_job(tmp_path / "x.data", model=model)
