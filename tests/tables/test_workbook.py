import openpyxl
import pytest

from knolls_models.errors import InputError, InputWarning
from knolls_models.tables import read_table

ROWS = [["t", "y", "name"], ["s", "mV"], [0.5, 1.234, 'a "b"\nc'], [], [1, None, "007"], [2, 1 / 3, "d"]]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("margin", [0, 2])
def test_a_sheet_is_read_like_text(tmp_path, margin):
    rows = [["Decay"], [], *([None] * margin + row for row in ROWS)]
    table = read_table(workbook(tmp_path / "a.XLSX", data=rows))
    assert (table.names, table.units) == (("t", "y", "name"), ("s", "mV", ""))
    assert table.lines.tolist() == [5, 7, 8]
    assert table.take([0, 2]).numbers("y").tolist() == [1.234, 1 / 3]
    assert table.text("name").tolist() == ['a "b" c', "007", "d"]


def test_the_choice_of_sheet(tmp_path):
    path = workbook(tmp_path / "a.xlsx", notes=[["Read me"]], first=ROWS, second=[["u"], ["2,5"], ["3,5"]])
    with pytest.warns(InputWarning, match='sheet "first" was read; the others are notes, second'):
        assert read_table(path).names[0] == "t"
    assert read_table(path, sheet="Second").numbers("u").tolist() == [2.5, 3.5]
    assert read_table(path, sheet=3).names == ("u",)
    with pytest.raises(InputError, match='Did you mean "second"'):
        read_table(path, sheet="secnd")


def test_a_formula_without_a_value_is_no_empty_cell(tmp_path):
    with pytest.raises(InputError, match="line 3: the formula in cell B3 has no stored value"):
        read_table(workbook(tmp_path / "a.xlsx", data=[["t", "y"], [1, 2], [2, "=B2*2"]]))


def test_a_damaged_workbook(tmp_path):
    path = workbook(tmp_path / "a.xlsx", data=ROWS)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="the workbook cannot be read"):
        read_table(path)
