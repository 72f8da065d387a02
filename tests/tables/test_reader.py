import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from atc_mdao import InputError
from atc_mdao.tables import limits, text, workbook
from atc_mdao.tables.reader import normalise, read_table

CLEAN = "machine,bed_width,investment\nPresse Größe 1,33.5,335000\nOBI #4F,9,75000\n"
EXPECTED = ["machine", "bed_width", "investment"]
EUROPEAN = "machine;bed_width;investment\nPresse Größe 1;33,5;335.000\nOBI #4F;9;75.000,00 €\n"


def read(content, expected=EXPECTED):
    Path("t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table("t.csv", expected)


def assert_is_clean(table):
    faults = []
    assert table.columns == tuple(EXPECTED)
    assert table.texts("machine") == ["Presse Größe 1", "OBI #4F"]
    assert table.numbers("bed_width", faults).tolist() == [33.5, 9]
    assert table.numbers("investment", faults).tolist() == [335_000, 75_000]
    assert faults == []


def save_workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("t.xlsx")


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "cp1252"],
)
def test_encodings_and_line_ends(encoding, ending):
    assert_is_clean(read(CLEAN.replace("\n", ending).encode(encoding)))


@pytest.mark.parametrize("expected", [EXPECTED, []])
@pytest.mark.parametrize(
    "content",
    [
        EUROPEAN,
        "sep=;\n" + EUROPEAN,
        f"```csv\n{CLEAN}```\n",
        "Presses, as of May\n\n" + EUROPEAN,
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n,,,,\n"),
        "Our presses,,\n\n" + CLEAN,
        CLEAN.replace("machine,bed_width", " MACHINE ,Bed  Width"),
        CLEAN.replace("335000", '"$335,000"').replace("75000", '"75,000"'),
        CLEAN.replace("OBI #4F", '"OBI\u00a0#4F" ').rstrip(),
        ",machine,bed_width,investment\n0,Presse Größe 1,33.5,335000\n1,OBI #4F,9,75000\n",
        '"machine","bed_width","investment"\n"1","Presse Größe 1",33.5,335000\n'
        '"2","OBI #4F",9,75000\n',
        CLEAN.replace("investment", "investment\n,in,$"),
        CLEAN.replace("investment", "investment\n-,-,-"),
        CLEAN.replace("investment", "investment\nname,[mm],(EUR)"),
    ],
)
def test_layouts(content, expected):
    assert_is_clean(read(content, expected))


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("$335,000", 335_000),
        ("1 234,5", 1234.5),
        ("1'234.5", 1234.5),
        ("1,234,567", 1_234_567),
        ("12,34,567.5", 1_234_567.5),
        ("0,125", 0.125),
        ("($1.50)", -1.5),
        ("−2", -2),
        ("1,250E+03", 1250),
        *((mark.format(20), 20) for mark in ("{} kr.", "R${}", "{} zł", "₩{}", "CNY {}", "Rs. {}")),
        ("NA", np.nan),
        ("", np.nan),
    ],
)
def test_number_spellings(cell, value):
    faults = []
    np.testing.assert_equal(read(f"machine;x\na;{cell}\n").numbers("x", faults), [value])
    assert faults == []


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('machine,x\na,"1,250"\n', "could be 1.25 or 1250"),
        ("machine;x\na;1.250\n", "could be 1.25 or 1250"),
        ("machine;x\na;2,5\nb;1.5\nc;3.5\n", "does not fit the decimal point"),
        ("machine,x\na,€20.000\n", "could be 20 or 20000"),
        ("machine,x\na,#DIV/0!\n", "#DIV/0! is a spreadsheet's error value"),
        ("machine,x\na,#N/A\n", "#N/A is a spreadsheet's error value"),
        *(
            (f"machine,x\na,{cell}\n", "not a number")
            for cell in ["inf", "1e999", "1_0", "5%", "1.2.3", "1-2", "3 4", "--1"]
        ),
    ],
)
def test_unreadable_numbers_are_faults(content, cause):
    faults = []
    assert np.isnan(read(content).numbers("x", faults)[0])
    assert len(faults) == 1
    assert faults[0].startswith("t.csv, row 2, column x: ")
    assert cause in faults[0]


def test_a_row_of_units_is_announced_and_a_row_of_slips_is_kept():
    table = read("machine,width,rate\n,mm,€/h\na,5,20\n")
    assert "width in mm, rate in €/h" in table.warnings[0]
    assert table.currencies("rate") == {"€": "t.csv, column rate"}
    assert table.place(0) == "t.csv, row 3"
    assert len(read("machine,width,rate\nb,ask,tbd\na,5,20\n")) == 2


def test_rows_are_numbered_as_in_a_spreadsheet():
    table = read('Title\n\nmachine,x\n"two\nlines",1\n\nb,2\n')
    assert table.place(1, "x") == "t.csv, row 6, column x"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (b"\x89PNG\r\n\x1a\n\x00\x00", "binary"),
        ("machine,x\n\x1b[1ma\x1b[0m,1\n", "row 2, column machine: there is an invisible"),
        (b"PK\x03\x04 cut short", "not a readable .xlsx"),
        ("machine,x\nПресс,1\n".encode("cp1251"), "line 2: cannot tell the text's encoding"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (CLEAN.removesuffix(",75000\n"), "row 3: the header has 3 cells but this row has 2"),
        (CLEAN.replace("335000", "$335,000"), "row 2: the header has 3 cells but this row has 4"),
        (CLEAN.replace("75000", '"750'), "row 3: a quotation mark is not closed"),
        (CLEAN.replace("investment", "Bed-Width"), "2 columns are called 'bed_width'"),
        (CLEAN.replace("bed_width", ""), "column 2 has values but no name"),
        (CLEAN + "Total,42.5,410000\n", "row 4: 'Total' looks like a summary"),
        (CLEAN.replace("33.5", "33\x08.5"), "row 2, column bed_width: .* control character"),
        (CLEAN.encode().replace(b"OBI", b"OB\xcf"), "line 3: a character is not in UTF-8"),
        (CLEAN.replace("investment", "investment\n,in,k$"), "column investment: the unit 'k\\$'"),
        ("1,2\n3,4\n", "expected a header"),
    ],
)
def test_refusals_name_the_cause(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_missing_file_and_folder():
    with pytest.raises(InputError, match="no such file"):
        read_table("absent.csv")
    with pytest.raises(InputError, match="a folder"):
        read_table(".")


def test_levels_survive_in_headers():
    assert normalise(" Tick Gap = -0,5 ") == "tick_gap=-0,5"
    assert normalise("Brand=Acme Pro-X") == "brand=Acme Pro-X"
    assert read("x=1,125;x=2\n0,5;1\n").number("1,125") == 1.125
    assert read("x=1.125;x=1.5\n0,5;1\n").number("1.125") == 1.125
    assert read(CLEAN).number("Acme") is None


def test_workbook_with_a_title_and_other_sheets():
    rows = [["Presses"], [], EXPECTED, ["Presse Größe 1", 33.5, "$335,000"], ["OBI #4F", 9, 75e3]]
    save_workbook(notes=[["Read me"]], data=rows)
    table = read_table("t.xlsx", EXPECTED)
    assert_is_clean(table)
    assert table.place(0, "machine") == "t.xlsx, row 4, column machine"


def test_stored_numbers_ignore_the_convention_of_text_cells():
    save_workbook(data=[["machine", "x"], ["a", 1.125], ["b", "2,5"]])
    assert read_table("t.xlsx").numbers("x", []).tolist() == [1.125, 2.5]


def test_two_fitting_sheets_are_ambiguous():
    save_workbook(old=[EXPECTED], new=[EXPECTED])
    with pytest.raises(InputError, match="which sheet to read: old, new"):
        read_table("t.xlsx", EXPECTED)


def test_formulas_need_a_saved_value():
    save_workbook(data=[["machine", "x"], ["a", "=6*7"]])
    with pytest.raises(InputError, match="cell B2: the formula has no saved value"):
        read_table("t.xlsx")
    with zipfile.ZipFile("t.xlsx") as old, zipfile.ZipFile("saved.xlsx", "w") as new:
        for name in old.namelist():
            content = old.read(name)
            for empty in (b"<v></v>", b"<v />", b"<v/>"):
                content = content.replace(empty, b"<v>42</v>")
            new.writestr(name, content)
    assert read_table("saved.xlsx").numbers("x", []).tolist() == [42]


def test_size_limits(monkeypatch):
    with pytest.raises(InputError, match="limit of 1,000,000 rows"):
        read("x\n" + "1\n" * (limits.MAX_ROWS + 1))
    with pytest.raises(InputError, match="limit of 2,000 columns"):
        read(",".join(f"x{i}" for i in range(2001)))
    save_workbook(data=[EXPECTED])
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_table("t.xlsx")
    monkeypatch.setattr(text, "MAX_BYTES", 10)
    with pytest.raises(InputError, match="larger than the limit"):
        read(CLEAN)


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("note", ["a; b; c", "a|b", "a,b,c,d,e", "none; id; task"])
def test_what_stands_in_the_cells_does_not_choose_the_delimiter(delimiter, note):
    cell = f'"{note}"' if delimiter in note else note
    rows = [["who", "agent", "q1"], *([str(number), cell, "2"] for number in range(9))]
    table = read("\n".join(map(delimiter.join, rows)), [])
    assert (table.headers, table.texts("agent")) == (("who", "agent", "q1"), [note] * 9)


def test_the_accounting_format_as_text():
    cells = [" $-   ", " -   € ", " $(4.00)", "(£4.00)", "-£ 4.00", "€ 4.00-", "Fr. 4.–"]
    table = read("\n".join(["machine,investment", *(f"a,{cell}" for cell in cells)]))
    assert table.numbers("investment", []).tolist() == [0, 0, -4, -4, -4, -4, 4]
