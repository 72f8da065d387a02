"""Every file of a case, saved as people save it, gives the clean case."""

import csv
import io
import re

import pytest
from openpyxl import Workbook

from atc_mdao import load_case

FILES = {
    "case_toml": [
        ("[line]", 'name = "Café trays"\n[line]'),
        ("[market]", '[market]\ncompetitors = "rivals.csv"'),
        ("[factory]", '[factory]\nseconds = "seconds.csv"'),
        (
            "[factory]",
            "[factory]\ncapital_budget = 335000\ndiscount_rate = 0.08\nmachine_life_years = 5",
        ),
    ],
    "machines_csv": ("500\n", "335000\nSchweißer,,,,10.25,26,1250.5\n"),
    "operations_csv": ("2,1\n", "2,1.25\npan,trim,5,1,0\nhandle,weld,,,\n"),
    "partworths_csv": ("-2", "-2.25"),
    "rivals_csv": "product,area,price\nMüller,12.5,19.99\n",
    "seconds_csv": "part,operation,Large,Schweißer\nhandle,weld,,4.5\n",
}
TABLES = ("machines", "parts", "operations", "partworths", "rivals", "seconds")


def joined(rows, delimiter=",", encoding="utf-8", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, **options).writerows(rows)
    return text.getvalue().encode(encoding)


def edited(rows, edit):
    return [
        rows[0],
        *([edit(*cell) for cell in zip(rows[0], row, strict=True)] for row in rows[1:]),
    ]


def dressed(column, cell):
    if cell and column in ("investment", "machine_rate", "material_cost", "price"):
        return f"${float(cell):,.2f}".removesuffix(".00")
    return "NA" if column == "load_seconds" and cell == "0" else cell


def workbook(rows):
    book, content = Workbook(), io.BytesIO()
    for row in rows:
        book.active.append([float(c) if re.fullmatch(r"-?[\d.]+", c) else c or None for c in row])
    book.save(content)
    return content.getvalue()


FORMS = {
    "byte-order mark": lambda rows: joined(rows, encoding="utf-8-sig"),
    "UTF-16 with tabs": lambda rows: joined(rows, "\t", "utf-16"),
    "Windows code page": lambda rows: joined(rows, encoding="cp1252"),
    "decimal commas": lambda rows: joined(edited(rows, lambda _, c: c.replace(".", ",")), ";"),
    "quoted": lambda rows: joined(rows, quoting=csv.QUOTE_ALL),
    "spaced headers": lambda rows: joined(
        [[f" {h.replace('_', ' ').title()} " for h in rows[0]], *rows[1:]]
    ),
    "title and blank rows": lambda rows: joined(
        [["Plan 2026"], [], rows[0], [""] * len(rows[0]), *rows[1:], []]
    ),
    "dollars and NA": lambda rows: joined(edited(rows, dressed)),
    "xlsx": workbook,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_table_in_each_form(tray, form):
    folder = tray(**FILES)
    clean = load_case(folder)
    settings = (folder / "case.toml").read_text(encoding="utf-8")
    for table in TABLES:
        path = folder / f"{table}.csv"
        rows = list(csv.reader(path.read_text(encoding="utf-8").splitlines()))
        path.unlink()
        saved = path.with_suffix(".xlsx" if form == "xlsx" else ".csv")
        saved.write_bytes(FORMS[form](rows))
        settings = settings.replace(path.name, saved.name)
    (folder / "case.toml").write_text(settings, encoding="utf-8")
    case = load_case(folder)
    assert case.factory == clean.factory
    assert case.factory.machines[1].investment == 335_000
    assert case.fingerprint == clean.fingerprint


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("cp1252"),
        lambda text: re.sub(
            r"(?m)^[\w\[\]]+", lambda key: key[0].upper().replace("_", "-"), text
        ).encode(),
        lambda text: text.replace("hours_per_period", '"Hours per period"').encode(),
        lambda text: text.replace("335000", '"$335,000"').replace("0.08", '"8 %"').encode(),
        lambda text: text.replace("0.08", '"0,08"').replace("1000", '"1 000"').encode(),
        lambda text: (
            "format = 1\n" + text.replace('"parts', "'.\\parts").replace('parts.csv"', "parts.csv'")
        ).encode(),
    ],
)
def test_the_settings_in_each_form(tray, save):
    settings = tray(**FILES) / "case.toml"
    clean = load_case(settings)
    settings.write_bytes(save(settings.read_text(encoding="utf-8")))
    assert load_case(settings).fingerprint == clean.fingerprint
