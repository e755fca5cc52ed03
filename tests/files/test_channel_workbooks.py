"""Workbooks read as tables do. Nothing is run, nothing skipped in silence."""

import datetime
import zipfile

import openpyxl
import pandas as pd
import pytest
from openpyxl.comments import Comment

from ccrnoma import load_channels, load_drops
from ccrnoma.files import storage
from tests.files.test_channel_tables import EXPECTED, FRAME, HEADER

SHEET = "xl/worksheets/sheet1.xml"
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def write(tmp_path):
    def write(change=lambda sheet: None, **cells):
        book = openpyxl.Workbook()
        for row in [list(FRAME), *FRAME.to_numpy().tolist()]:
            book.active.append(row)
        for place, value in cells.items():
            book.active[place] = value
        change(book.active)
        book.save(tmp_path / "drop.xlsx")
        return tmp_path / "drop.xlsx"

    return write


def edited(path, part, old, new, packing=zipfile.ZIP_STORED):
    """The workbook with a piece of its XML replaced."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    assert old in parts[part]
    parts[part] = parts[part].replace(old, new)
    with zipfile.ZipFile(path, "w", packing) as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return path


@pytest.mark.parametrize("table", [FRAME, FRAME.iloc[:, 1:]], ids=["subcarriers", "index only"])
@pytest.mark.parametrize("options", [{}, {"index": False}, {"startrow": 3, "startcol": 2}])
def test_as_pandas_writes_it(tmp_path, table, options):
    table.to_excel(tmp_path / "a.xlsx", **options)
    assert load_channels(tmp_path / "a.xlsx") == EXPECTED


def test_many_drops_and_named_columns(tmp_path):
    pd.concat([FRAME.assign(drop=1), FRAME.assign(drop=2)]).to_excel(tmp_path / "a.xlsx")
    assert load_drops(tmp_path / "a.xlsx") == [EXPECTED, EXPECTED]
    FRAME.to_excel(tmp_path / "a.xlsx", header=False, index=False)
    assert load_channels(tmp_path / "a.xlsx", columns=HEADER) == EXPECTED


def test_numbers_stored_as_text_leave_the_others_alone(write):
    assert load_channels(write(D3="20.5")) == load_channels(write(D3="20,5")) == EXPECTED
    with pytest.raises(ValueError, match=r"line 3, column 'direct_2' could be 1\.234 or 1234"):
        load_channels(write(D3="1,234"))
    assert load_channels(write(D3="20,500"), decimal=",") == EXPECTED


def test_a_stated_size_is_not_trusted(write):
    assert load_channels(edited(write(), SHEET, 'ref="A1:G4"', 'ref="A1:F2"')) == EXPECTED


def test_a_formula_gives_its_stored_result_and_is_never_run(write):
    def stored(result):
        return edited(write(), SHEET, "<v>20.5</v>", f"<f>1+1</f><v>{result}</v>")

    assert load_channels(stored(20.5)) == EXPECTED
    with pytest.raises(ValueError, match="line 3, column 'direct_2': the formula has no stored"):
        load_channels(stored(0))
    calculated = edited(stored(0), "xl/workbook.xml", ' fullCalcOnLoad="1"', "")
    assert load_channels(calculated).direct[1, 1] == 0
    blank = edited(write(H3="=1"), SHEET, '<c r="H3">', '<c r="H3" t="str">')
    assert load_channels(blank) == EXPECTED


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"D3": "=1+1"}, "line 3, column 'direct_2': the formula has no stored result"),
        ({f"{c}5": "=1+1" for c in "ABCDEFG"}, "line 5, column 'feeder': the formula has no"),
        ({"D3": None}, "line 3, column 'direct_2': the cell is empty"),
        ({"A3": None}, "line 3, column 'subcarrier': the cell is empty, or merged"),
        ({"D3": "#DIV/0!"}, "line 3, column 'direct_2': '#DIV/0!' is not a number"),
        ({"D3": True}, "line 3, column 'direct_2': 'True' is not a number"),
        ({"D3": datetime.date(2024, 5, 20)}, "line 3, column 'direct_2': '2024-05-20 .* not a"),
        ({"B9": "All in dB"}, "line 9 speaks of 'dB'"),
        ({"J3": 7}, "line 3 has a value under no column name"),
    ],
)
def test_refused_with_place_and_cause(write, cells, message):
    with pytest.raises(ValueError, match=rf"drop\.xlsx: sheet 'Sheet': {message}"):
        load_channels(write(**cells))


@pytest.mark.parametrize(
    "change",
    [
        lambda sheet: setattr(sheet.row_dimensions[3], "hidden", True),
        lambda sheet: setattr(sheet.column_dimensions["D"], "hidden", True),
        lambda sheet: setattr(sheet["B2"], "number_format", "#,##0"),
        lambda sheet: setattr(sheet["B1"], "comment", Comment("on the roof", "")),
        lambda sheet: sheet.parent.create_sheet("About", 0).append(["Notes"]),
    ],
)
def test_only_the_values_of_the_tables_cells_count(write, change):
    assert load_channels(write(change)) == EXPECTED


def test_several_sheets(write):
    assert load_channels(write(lambda sheet: sheet.parent.create_sheet("Empty", 0))) == EXPECTED
    path = write(lambda sheet: sheet.parent.copy_worksheet(sheet).cell(2, 2, 77))
    with pytest.raises(ValueError, match="'Sheet', 'Sheet Copy' could each be the table"):
        load_channels(path)
    assert load_channels(path, sheet="Sheet") == EXPECTED
    assert load_channels(path, sheet="Sheet Copy").feeder[0] == 77
    with pytest.raises(ValueError, match="no sheet 'x', only 'Sheet', 'Sheet Copy'"):
        load_channels(path, sheet="x")
    with pytest.raises(ValueError, match="sheet 'SNR dB' speaks of 'dB'"):
        load_channels(write(lambda sheet: setattr(sheet, "title", "SNR dB")))


@pytest.mark.parametrize(
    ("part", "old", "filler", "packing", "message"),
    [
        (SHEET, "</sheetData>", 2**22, zipfile.ZIP_DEFLATED, "sheet1.xml unpacks to"),
        ("xl/styles.xml", "</styleSheet>", 2**24, zipfile.ZIP_STORED, "styles.xml unpacks to"),
        (SHEET, "</sheetData>", 2**24, zipfile.ZIP_STORED, "a row is over the limit"),
    ],
)
def test_a_swollen_part_is_refused(write, part, old, filler, packing, message):
    with pytest.raises(ValueError, match=message):
        load_channels(edited(write(), part, old, " " * filler + old, packing))


def test_the_limits_of_a_table_hold(write, monkeypatch):
    rows = "<row><c><v>1</v></c></row>" * 66_000 + "<not even XML"
    with pytest.raises(ValueError, match="subcarriers is over the limit of 65,536"):
        load_channels(edited(write(), SHEET, "</sheetData>", rows))
    monkeypatch.setattr(storage, "MAX_TEXT_BYTES", 2**16)
    with pytest.raises(ValueError, match="as text, the sheet is over"):
        load_channels(write(**{f"XFD{row}": 1 for row in range(5, 10)}))
    path = write()
    monkeypatch.setattr(storage, "MAX_TEXT_BYTES", path.stat().st_size)
    with pytest.raises(ValueError, match="unpacked, the workbook is over the limit"):
        load_channels(path)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("<worksheet", '<!DOCTYPE worksheet [<!ENTITY a "b">]><worksheet'),
        ('<row r="4"', '<row r="2"'),
        ('<row r="4"', '<row r="9999999999"'),
        ("</sheetData>", ""),
    ],
)
def test_a_damaged_sheet(write, old, new):
    with pytest.raises(ValueError, match="damaged"):
        load_channels(edited(write(), SHEET, old, new))


def test_not_a_workbook(tmp_path):
    (tmp_path / "a.xlsx").write_text(HEADER)
    with pytest.raises(ValueError, match=r"damaged, or not an \.xlsx workbook"):
        load_channels(tmp_path / "a.xlsx")
