"""Tables as people save them give the right gains, or a message with the place and the cause."""

import io

import numpy as np
import pandas as pd
import pytest

from ccrnoma import Channels, load_channels, load_drops
from ccrnoma.files.cells import number_reader

HEADER = "subcarrier,feeder,direct_1,direct_2,relay_pu_1,relay_pu_2,relay_su_1"
ROWS = ["1,1234.5,0.25,15,3.5,44.75,0", "2,25,1.5,20.5,7.125,0.001,99.5", "3,8,3,41,12,5.5,2e3"]
CLEAN = "\n".join([HEADER, *ROWS, ""])
EXPECTED = Channels(
    feeder=[1234.5, 25, 8],
    direct=[[0.25, 15], [1.5, 20.5], [3, 41]],
    relay_pu=[[3.5, 44.75], [7.125, 0.001], [12, 5.5]],
    relay_su=[[0], [99.5], [2000]],
)
FRAME = pd.read_csv(io.StringIO(CLEAN))
SMALL = "feeder,direct_1,relay_pu_1,relay_su_1\n"
FRENCH = CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1\N{NO-BREAK SPACE}234")
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def write(tmp_path):
    def write(contents):
        path = tmp_path / "drop.CSV"
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return path

    return write


def each_line(change):
    return "\n".join(change(line.split(",")) for line in CLEAN.splitlines())


SAME = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": each_line(lambda c: ",".join(f'"{x}"' for x in c).replace(".", ",")),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "german thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "french thousands": CLEAN.replace("1234", "1\u202f234"),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no bom": CLEAN.encode("utf-16-le"),
    "big-endian utf-16 with no bom": CLEAN.encode("utf-16-be"),
    "a figure in dB": "Noise in the lab: -110 dBm, mast 5dB, 3-dB beam, feedback on\n" + CLEAN,
    "matlab comments": CLEAN.replace("\n2,", "\n% moved the mast\n2,"),
    "latin-1 title": ("Mesures d'été\n" + CLEAN).encode("latin-1"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "titles": 'sep=,\nGains F, G and H; 5" mast, 30 dB wall,,\n\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,,,,\n \n\n"),
    "a no-break space above the units": CLEAN.replace(HEADER, HEADER + "\n\xa0\n-" + ",1/W" * 6),
    "comments": CLEAN.replace("\n2,", "\n# moved the mast, twice\n2,"),
    "units row": CLEAN.replace(HEADER, HEADER + "\n-" + ",1/W" * 6),
    "units in names": CLEAN.replace("feeder", "Feeder (1/W)").replace("_su_1", "_su_1 [linear]"),
    "header case and spaces": CLEAN.replace(HEADER, HEADER.upper().replace("_", " ")),
    "spaces": CLEAN.replace(",", " , "),
    "paper's names": CLEAN.replace(HEADER, "Subcarrier index,F_ST,F_1,F_2,H1,H2,G"),
    "users from 0": CLEAN.replace("_1", "_0").replace("_2", "_1"),
    "column order": each_line(lambda cells: ",".join(cells[::-1])),
    "row order": "\n".join([HEADER, *ROWS[::-1]]),
    "no subcarrier column": each_line(lambda cells: ",".join(cells[1:])),
    "pandas index": CLEAN.replace("subcarrier", ""),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "R's write.table": CLEAN.replace("subcarrier,", "").replace(",", " "),
    "R's quoted row names": each_line(lambda c: f'"sc{c[0]}",' + ",".join(c)).split(",", 1)[1],
    "row names and subcarriers": each_line(lambda c: " ".join([c[0], *c])).split(" ", 1)[1],
    "row names in words": FRAME.set_axis(["sc1", "sc2", "sc3"]).to_csv(sep=" ", index_label=False),
    "row names from 5": FRAME.set_axis([5, 6, 7]).iloc[:, 1:].to_csv(sep="\t", index_label=False),
    "pandas' to_string": FRAME.to_string(),
    "to_string with gaps in the index": FRAME.set_axis([5, 7, 11]).to_string(),
    "to_string with no index": FRAME.to_string(index=False),
    "to_string with a named index": FRAME.set_index("subcarrier").to_string(),
    "an index of names": FRAME.set_axis(["sc1", "sc2", "sc10"]).iloc[:, 1:].to_csv(),
    "a negative index": FRAME.set_axis([-2, -1, 1]).iloc[:, 1:].to_csv(),
    "markdown": "|"
    + CLEAN.replace(HEADER, HEADER + "\n" + "---," * 6).replace(",", "|").replace("\n", "|\n|"),
    "power in the title": "Squared magnitudes |h|^2; path loss exponent 3, log-normal\n" + CLEAN,
    "power in the names": CLEAN.replace("feeder", "feeder (|h|^2)").replace("_2", "_2 (SNR per W)"),
    "a database in the title": "From InfluxDB, 2 x 10 users\n" + CLEAN,
    "numpy.savetxt": "# " + CLEAN.replace(",", " "),
    **{
        f"{above!r} in the header and {below!r} in the rows": "\n".join(
            ["# " + HEADER.replace(",", above), *(row.replace(",", below) for row in ROWS)]
        )
        for above in (",", ", ", " ", "\t", ";")
        for below in (",", ", ", " ", "\t", ";")
    },
    **{
        f"no-break spaces in {encoding}": (title + FRENCH).encode(encoding)
        for title, encoding in [
            ("", "cp1252"),
            ("Mesures d'été\n", "cp1252"),
            ("Pomiary kanału\n", "cp1250"),
            ("Измерения канала\n", "cp1251"),
            ("", "utf-16"),
        ]
    },
    "swiss thousands": CLEAN.replace("1234", "1’234").encode("cp1252"),
    "a japanese title": ("測定データ\n" + CLEAN).encode("cp932"),
    "a markdown fence": f"```csv\n{CLEAN}```\n",
    "a title with no unit of a gain": "Measurement log, carrier (GHz), RMS delay\n" + CLEAN,
    "lower case": CLEAN.replace(HEADER, "subcarrier,f_st,f_1,f_2,h_1,h_2,g"),
}


@pytest.mark.parametrize("name", SAME)
def test_same_as_the_clean_file(write, name):
    assert load_channels(write(SAME[name])) == EXPECTED


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (CLEAN.replace("20.5", ""), "line 3, column 'direct_2': the cell is empty"),
        (CLEAN.replace(",99.5", ""), "line 3, column 'relay_su_1': the cell is empty"),
        (CLEAN.replace("20.5", "NaN"), "line 3, column 'direct_2': nan is not a gain"),
        (CLEAN.replace("20.5", "Inf"), "line 3, column 'direct_2': inf .* limit"),
        (CLEAN.replace("20.5", "-87"), "line 3, column 'direct_2': -87 is negative: .* dB"),
        (CLEAN.replace("20.5", "1+2i"), "line 3, column 'direct_2': .* values='complex'"),
        (CLEAN.replace("20.5", "=1+2"), "line 3, column 'direct_2': '=1.2' is not a number$"),
        (CLEAN.replace("20.5", "20,5"), "line 3 has a value under no column name"),
        (CLEAN.replace("20.5", '"20,5"'), "line 3, column 'direct_2': .* decimal mark"),
        (CLEAN.replace("20.5", '"20.5'), "after line 2: check the quotation marks"),
        (CLEAN.replace("\n2,", "\n#N/A,"), "line 3, column 'subcarrier'"),
        (CLEAN.replace("\n2,", "\nnan,"), "line 3: the subcarrier is nan"),
        (CLEAN.replace("\n3,", "\n1,"), "lines 2 and 4 are both subcarrier 1"),
        (CLEAN + "Total,1,1,1,1,1,1", "line 5, column 'subcarrier'"),
        (CLEAN.replace("relay_pu_2", "notes"), "line 1: column relay_pu_2 is missing"),
        (CLEAN.replace("feeder", "x"), "column feeder is missing"),
        (CLEAN.replace("relay_su_1", "relay_su_2"), "column relay_su_1 is missing"),
        (CLEAN.replace("relay_su_1", "x"), "relay_su_1 is missing: if there is no SU"),
        (CLEAN.replace("direct_2", "Direct 1"), "'direct_1' and 'Direct 1' are the same"),
        (CLEAN.replace("su_1", "su_1,realy_su_2"), "'realy_su_2' looks like"),
        (CLEAN.replace("su_1", "su_1,relay_su_1_im"), "'relay_su_1_im' looks like"),
        *(
            (CLEAN.replace("su_1", f"su_1,{name}"), f"'{name}' looks like a link's")
            for name in ("G_2", "SU 2", "H_1_imag")
        ),
        (CLEAN.replace("feeder", "feeder (dB)"), "'feeder .dB.' is in dB and 'direct_1' is not"),
        *(
            (f"{title}\n{CLEAN}", "line 1 speaks of '(dBm?|Decibels)'")
            for title in ("SNR in dB", "SNR, dB", "Gain/dB", "dB values", "Decibels", "Rx in dBm")
        ),
        (SMALL + "# campaign 2, in dB\n1,2,3,4", "line 2 speaks of 'dB'"),
        ("F_ST F H G\n1 2 3 4\n1 3 4", "line 3 has too few cells"),
        (f"drop,{SMALL}{2**53},1,2,3,4\n{2**53 + 1},1,2,3,4", "line 2: the drop .* 15 digits"),
        (SMALL + "dB,dB,dB,dB\n1,2,3,4", "line 2 speaks of 'dB'"),
        (SMALL + "db,1/W,1/W,1/W\n1,2,3,4", "line 2 speaks of 'db'"),
        (SMALL + "1,2,3,4\n" + CLEAN, "line 2 is a row of numbers above the header in line 3"),
        ("F_ST_dB,F_1_dB,H_1_dB,G_1_dB\n1,2,3,4", "column 'F_ST_dB' speaks of 'dB'"),
        ("# ccrnoma channels format 2\nanything", "version 2.*upgrade"),
        ("\n".join(ROWS), "no header.*columns="),
        (SMALL + "1,5,2,3,4", "line 2 has a value under no column name"),
        (HEADER + "\n" + ",7\n".join([*ROWS, ""]), "line 2 has a value under no column name"),
        ("," + SMALL + "0,-,-,-,-\n1,1,2,3,4", "line 2, column 'feeder'"),
        (HEADER, "no rows"),
        ("", "empty"),
        (b"PK\x03\x04 a workbook", "save it as CSV"),
        (bytes(range(256)) * 9, "no header"),
        (SMALL + "1,1,1,1\n" * 65_537, "subcarriers is over the limit of 65,536"),
        (CLEAN.replace("direct_2", "direct_99999999999"), "PUs is over the limit"),
        ("," * 2**20, "a line is over the limit"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refused_with_place_and_cause(write, contents, message):
    with pytest.raises(ValueError, match=f"drop.CSV: .*{message}"):
        load_channels(write(contents))


@pytest.mark.parametrize(("delimiter", "cell"), [(";", "1.234"), ("\t", "1,234"), (",", '"1,234"')])
def test_an_unclear_decimal_mark_must_be_named(write, delimiter, cell):
    path = write(SMALL.replace(",", delimiter) + delimiter.join([cell, "1", "2", "3"]))
    with pytest.raises(ValueError, match=r"line 2, column 'feeder' could be 1\.234 or 1234"):
        load_channels(path)
    for mark in ".,":
        assert load_channels(path, decimal=mark).feeder[0] == (1.234 if mark in cell else 1234)


@pytest.mark.parametrize("text", [SMALL + "1.234,1,2,3", SMALL.replace(",", ";") + "1,234;1;2;3"])
def test_the_separator_implies_the_usual_decimal_mark(write, text):
    assert load_channels(write(text)).feeder[0] == 1.234


@pytest.mark.parametrize(
    ("cell", "number"),
    [("1+2i", 1 + 2j), ("1 - 2i", 1 - 2j), ("(1e-3+2E+2j)", 0.001 + 200j), ("-25i", -25j),
     ("1+-2i", 1 - 2j), ("3-i", 3 - 1j), ("1e+2i", 100j), ("−4", -4), (".5", 0.5), ("5.", 5),
     ("i", None), ("1 2", None), ("1 2i", None), ("1_000", None), ("10³", None), ("(5)", None),
     ("5%", None), ("0,123", None), ("1.2.3", None), ("1+2", None),
     ("1.0 + 2.0im", 1 + 2j), ("-1.0e-3 - 2.0im", -0.001 - 2j), ("1.0f0 + 2.5f-1im", 1 + 0.25j),
     ("(1.5,-2)", 1.5 - 2j), ("1.5D+02", 150), ("1.5*^2 + 2.*I", 150 + 2j), ("im", None)],
)  # fmt: skip
def test_cells(cell, number):
    assert number_reader(".")(cell) == number


def test_units(write):
    def gains(text, **options):
        c = load_channels(write(text), **options)
        return [c.feeder[0], c.direct[0, 0], c.relay_pu[0, 0], c.relay_su[0, 0]]

    in_db = gains(SMALL + "-100,-90,-Inf,-140", values="dB", noise_dbm=-110)
    assert in_db == pytest.approx([1e4, 1e5, 0, 1])
    assert gains(SMALL + "3+4i,-2,0,1i", values="complex", noise_dbm=20) == pytest.approx(
        [250, 40, 0, 10]
    )
    assert gains(SMALL + "1,2,3,4", noise_dbm=0) == pytest.approx([1e3, 2e3, 3e3, 4e3])
    assert gains("Not in dB\n" + SMALL + "1,2,3,4", values="linear") == [1, 2, 3, 4]
    with pytest.raises(ValueError, match="needs noise_dbm"):
        gains(CLEAN, values="db")
    with pytest.raises(ValueError, match=r"100 would be a path that amplifies.*'loss-db'"):
        gains(SMALL + "100,90,80,70", values="db", noise_dbm=-110)
    assert gains(SMALL + "100,90,inf,140", values="loss-db", noise_dbm=-110) == in_db
    with pytest.raises(ValueError, match=r"-100 would be a path that amplifies.*values='db'"):
        gains(SMALL + "-100,-90,-80,-70", values="loss-db", noise_dbm=-110)
    assert gains(SMALL + "0.5,2,3,1", noise_dbm=-10) == pytest.approx([5e3, 2e4, 3e4, 1e4])


@pytest.mark.parametrize("delimiter", [",", "\t", ";"])
def test_complex_numbers_as_julia_writes_them(write, delimiter):
    row = delimiter.join(["3.0 + 4.0im", "0.0 - 2.0im", "1.0e1 + 0.0im", "-1.0 - 1.0im"])
    for text, columns in ((SMALL.replace(",", delimiter) + row, None), (row, SMALL)):
        c = load_channels(write(text), values="complex", noise_dbm=30, columns=columns)
        found = [c.feeder[0], c.direct[0, 0], c.relay_pu[0, 0], c.relay_su[0, 0]]
        assert found == pytest.approx([25, 4, 100, 2])


def test_other_columns_are_ignored(write):
    text = "\n".join([HEADER + ",f,notes", *(row + ',2.4e9,"a, b"' for row in ROWS)])
    assert load_channels(write(text)) == EXPECTED


@pytest.mark.parametrize("top", ["", "Run of 4 May\n\n", "# a, b, c, d, e, f, g\n"])
@pytest.mark.parametrize("marks", [",.", ";,", "\t.", " .", " ,"])
def test_a_table_with_no_header_loads_once_its_columns_are_named(write, top, marks):
    path = write(top + "\n".join(ROWS).translate(str.maketrans(",.", marks)))
    for columns in (HEADER, HEADER.replace(",", " "), HEADER.split(","), FRAME.columns):
        assert load_channels(path, columns=columns) == EXPECTED


def test_named_columns_may_be_skipped_or_number_the_drops(write):
    path = write("9,1,5,6,7\n9,0,2,3,4")
    drops = load_drops(path, columns=",drop,F_ST,F,H")
    assert [(drop.feeder[0], drop.n_sus) for drop in drops] == [(2, 0), (5, 0)]
    damaged = write("290x17,6793..268,7897\n1,2,3,4")
    with pytest.raises(ValueError, match=r"line 1 is taken for a title.*rows_per_drop=1"):
        load_channels(damaged, columns=SMALL)
    assert load_channels(damaged, columns=SMALL, rows_per_drop=1).feeder.tolist() == [1]
    assert load_channels(write("a,b,c,d,e,f,g\n" + "\n".join(ROWS)), columns=HEADER) == EXPECTED


@pytest.mark.parametrize(
    ("contents", "columns", "message"),
    [
        (CLEAN, HEADER, "line 1 names the columns already"),
        (ROWS[0], SMALL, "line 1 has 7 cells, for 4 column names"),
        ("1,2,3", SMALL, "line 1 has 3 cells, for 4 column names"),
        ("1,NA,3,4\n1,2,3,4", SMALL, "line 1, column 'direct_1'"),
        ("NA,NA,3,NA\n1,2,3,4", SMALL, "line 1, column 'feeder'"),
        ("0,1,2,3\n5,6,7,8", SMALL, "line 1 counts from 0"),
        (",0,1,2,3\n0,5,6,7,8", "subcarrier," + SMALL, "line 1 counts from 0"),
        ("SNR (dB)\n5,6,7,8", SMALL, "line 1 speaks of 'dB'"),
        ("5,6,7,8", "feeder,direct,relay_su,x", "column relay_pu_1 is missing"),
        ("5,6,7,8", [1, 2, 3, 4], "columns must name"),
        ("words", SMALL, "no row of numbers"),
    ],
)
def test_named_columns_that_do_not_fit(write, contents, columns, message):
    with pytest.raises(ValueError, match=message):
        load_channels(write(contents), columns=columns)


@pytest.mark.parametrize(
    ("labels", "message"),
    [([0] * 70_000, "subcarriers"), (range(110_000), "drops")],
    ids=["one drop", "many drops"],
)
def test_a_large_table_of_drops_is_refused_before_it_is_parsed(write, labels, message):
    """Parsing would stop at the first row, and reading on would stop at the last."""
    rows = "".join(f"{label},x,1,1,1\n" for label in labels)
    with pytest.raises(ValueError, match=f"{message} is over the limit"):
        load_drops(write(f"drop,{SMALL}{rows}{'9' * 2**20}"))


def test_ten_users_are_in_numeric_order(tmp_path):
    users = range(1, 12)
    table = {f"{link}_{k}": [k] for link in ("direct", "relay_pu", "relay_su") for k in users}
    pd.DataFrame({**table, "feeder": 1}).sort_index(axis=1).to_csv(tmp_path / "a.csv")
    assert np.array_equal(load_channels(tmp_path / "a.csv").relay_su[0], users)


def test_many_drops(write):
    head = "drop,subcarrier," + SMALL
    rows = ["7,1,4,1,1,1", "2,1,2,1,1,1", "7,-1,3,1,1,1", "2,-1,1,1,1,1"]
    path = write(head + "\n".join(rows))
    assert [drop.feeder.tolist() for drop in load_drops(path)] == [[1, 2], [3, 4]]
    with pytest.raises(ValueError, match="2 drops: read it with load_drops"):
        load_channels(path)
    with pytest.raises(ValueError, match="drop 7 has 2 rows, and drop 2 has 1"):
        load_drops(write(head + "\n".join(rows[:3])))
    with pytest.raises(ValueError, match="different subcarriers"):
        load_drops(write(head + "\n".join(rows).replace("7,-1", "7,0")))
