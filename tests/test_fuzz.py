"""Damaged tables, surveys and runs end in a result or an InputError, in bounded time and memory.

ATC_MDAO_FUZZ multiplies the number of inputs. A failure gives its seed, which rebuilds the input.
"""

import gzip
import io
import json
import math
import multiprocessing
import os
import random
import re
import shutil
import signal
import sqlite3
import sys
import traceback
import warnings
import zipfile
from contextlib import closing, suppress
from functools import cache
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from atc_mdao import InputError, fit_survey, load_case, read_history, write_report
from atc_mdao.planning.loading.stated_line import read_lines
from atc_mdao.survey.partworths import read_partworths
from atc_mdao.tables.reader import read_table

from .survey.layouts import test_exports as exports
from .survey.layouts import test_layouts as layouts

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Needs Linux's limits")

CPU_SECONDS, MORE_BYTES = 10, 2**30
RUN = Path(__file__).parent / "data" / "run-format-1"
CELLS = [
    *("", "0", "1", "2", "-1", "4", "1e308", "1e-320", "9" * 400, "nan", "inf", "1,250", "1.000"),
    *("None", "NA", "#N/A", "yes", "x", "€5", "5 kr", "2 years", "15k", "[mm]", "٣", "²", "é"),
    *('"', "\0", "\n", ",", ";", "=1+1", "'", "a" * 5000, "1 " * 2000, "_", "=", "Total", "*"),
    *("id", "task", "alt", "choice", "none", "price", "weight", "av", "buy", "version", "y"),
    *("price_1", "choice_2", "av_1", "price=1", "a=b", "CBC_1", "task*", "alternative", "rlh"),
    *("30%", "100%", "$-", "(4)", "4-", "n/a", "a x b", "share", "line", "Year", "ours", "code"),
]
VALUES = [
    None,
    True,
    -1,
    0,
    2.5,
    1e99,
    10**400,
    math.nan,
    math.inf,
    "",
    "x",
    "\ud800",
    [],
    {},
    [[]],
]
MACHINES = [["machine", "force", "rate"], ["", "t", "$/h"], ["a", 50, "=2*5"], ["b", 7.5, "€20"]]
UTILITIES = [
    "id,RLH,none,size=1 kg,size=2 kg,brand=A,brand=B,price=$5,price=$9,weight",
    "id,RLH,None,size_1,size_2,Brand: A,Brand: B,price_5,price_9,wt",
]
STYLES = ["0.0%", '0" kg";(0);"-"', "#,##0,", "mmm-yy", "[h]:mm", '[>1]"a";[$€-407]General']
CASE = {
    "partworths.csv": "respondent,none,body=a,body=b,fat=0%,fat=4%,price=10,price=30\n"
    "1,0,0,1,0,1,0,-2\n2,1,0,-1,0,2,0,-3\n3,0,0,0.5,0,0,0,1",
    "levels.csv": "attribute,level,cost\nbody,a,0\nbody,b,2\nfat,0%,$-\nfat,4%,1",
    "competitors.csv": "product,body,fat,price,share\nRival,a,3%,20,20%\nOther,b,0%,25,0.1",
    "current.csv": "product,body,fat,price,reprice,drop,share\nOld,a,0%,15,yes,no,10%",
    "people.csv": "respondent,region,age\n1,North,30\n2,South,40\n3,North,",
    "outlook.csv": "Year,scenario,probability,size\n2027,a,25%,90\n2027,b,75%,200\n2028,a,1,300",
    "lines.csv": "line,product,body,fat,price\nX,Old,a,0%,18\nX,New,b,4%,25\nY,New,b,0%,20",
    "case.toml": '[line]\nproducts = 1\nlevels = "levels.csv"\ncurrent = "current.csv"\n[market]\n'
    'partworths = "partworths.csv"\ncompetitors = "competitors.csv"\nsegments = "people.csv"\n'
    'outlook = "outlook.csv"\nfalling_price = true\nexponent = 0.7\nsimilarity = 0.5',
}


def damage_bytes(content, chance):
    start = chance.randrange(len(content) + 1)
    end = start + chance.choice([0, 1, 1, 8, 200, len(content)])
    return content[:start] + chance.randbytes(chance.choice([0, 1, 1, 8])) + content[end:]


def damage_table(text, chance):
    rows = [line.split(",") for line in text.splitlines()]
    for _ in range(chance.randint(1, 3)):
        row, column = chance.choice(rows), chance.randrange(len(rows[0]))
        cell, old, how = chance.choice(CELLS), row[column], chance.randrange(9)
        if how < 2:
            (row if how else rows[0])[column] = cell
        elif how < 4:
            for each in rows[1:]:
                each[column] = cell if how == 2 or each[column] == old else each[column]
        elif how == 4 and len(row) > 1:
            rows = [each[:column] + each[column + 1 :] for each in rows]
        elif how == 5:
            rows = [[*each, each[column] if n else cell] for n, each in enumerate(rows)]
        elif how == 6:
            rows = rows[: chance.choice([1, 2, 3, 5, 30])]
        elif how == 7:
            rows.insert(chance.randrange(len(rows) + 1), list(row))
        else:
            rows = rows[:1] + [each for each in rows[1:] if each[column] != old]
    text = "\n".join(map(chance.choice(",,,,;\t").join, rows))
    content = text.encode(chance.choice(["utf-8"] * 5 + ["utf-16", "cp1252"]), "replace")
    return damage_bytes(content, chance) if chance.random() < 0.1 else content


def damage_json(value, chance):
    if not isinstance(value, dict | list) or not value or chance.random() < 0.1:
        return chance.choice(VALUES)
    key = chance.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if chance.random() < 0.1:
        del value[key]
    else:
        value[key] = damage_json(value[key], chance)
    return value


@cache
def workbook_parts():
    book = openpyxl.Workbook()
    for row in [*MACHINES, ["c", None, 3]]:
        book.active.append(row)
    for style in STYLES:
        book.active.append(["d", 0.5, 45000])
        for cell in book.active[book.active.max_row]:
            cell.number_format = style
    book.active.merge_cells("B4:B5")
    book.active.row_dimensions[4].hidden = book.active.column_dimensions["B"].hidden = True
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    return {name: re.sub("<v ?/>|<v></v>", "<v>10</v>", xml) for name, xml in parts.items()}


@cache
def surveys():
    frames = [make() for make in layouts.SAME_CHOICES.values()]
    frames += [
        layouts.long(alt=layouts.BRANDS[layouts.ALT - 1], weight=layouts.WHO % 3),
        layouts.products(choice=layouts.FORCED, would_buy=layouts.BUYS),
        layouts.wide(answers=layouts.best(layouts.OFFERED), av=1 * layouts.OFFERED),
        layouts.one_hot(),
    ]
    return [frame[:144].to_csv(index=False) for frame in frames]


def read_all_of(name):
    table = read_table(name, MACHINES[0])
    for column in table.columns:
        assert len(table.numbers(column, [])) == len(table)
        table.currencies(column)


def fit(chance, **options):
    options |= {"model": "logit", "linear": chance.choice([(), "all"]), "overwrite": True}
    result = fit_survey("t.csv", "out.csv", **options)
    assert "nan" not in re.findall(r"\S+$", str(result), re.MULTILINE)
    assert all(map(math.isfinite, result.coefficients.values()))


def table(chance):
    text = "\n".join(",".join(map(str, row)) for row in MACHINES)
    Path("t.csv").write_bytes(damage_table(text, chance))
    read_all_of("t.csv")


def workbook(chance):
    parts = dict(workbook_parts())
    name = chance.choice([*parts, *["xl/worksheets/sheet1.xml"] * 20, *["xl/styles.xml"] * 5])
    spot = chance.choice(list(re.finditer(r'(?<==")[^"]*|(?<=>)[^<]+', parts[name])))
    places = ["A1:XFD1048576", "B3:B99999999", "A3:C3", "C5:A1", "XFD9", "A0", "999999999", "e"]
    value = chance.choice([chance.choice(CELLS), chance.choice(places)])
    parts[name] = parts[name][: spot.start()] + value + parts[name][spot.end() :]
    is_strict = chance.random() < 0.3
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        for name, xml in parts.items():
            usual = r"schemas\.openxmlformats\.org/(spreadsheetml|officeDocument)/2006"
            archive.writestr(
                name, re.sub(usual, r"purl.oclc.org/ooxml/\1", xml) if is_strict else xml
            )
    content = saved.getvalue()
    Path("t.xlsx").write_bytes(damage_bytes(content, chance) if chance.random() < 0.2 else content)
    read_all_of("t.xlsx")


def survey(chance):
    Path("t.csv").write_bytes(damage_table(chance.choice(surveys()), chance))
    rare = [{"labels": ["A", "Bus", "None"]}, {"columns": {"choice": "choice"}}, {"ignore": "size"}]
    fit(chance, **chance.choice(rare + [{}] * 9))


def design(chance):
    layouts.save_design_and_answers(layouts.best())
    os.replace("answers.csv", "t.csv")
    file = Path(chance.choice(["t.csv", "design.csv"]))
    file.write_bytes(damage_table(file.read_text(), chance))
    fit(chance, design="design.csv")


def cho(chance):
    text, names = (
        "\n".join(exports.cho_text(chance.choice([1, 2])).split("\n")[:320]),
        exports.LEVEL_NAMES,
    )
    words = re.split(r"(\s+)", text)
    if chance.random() < 0.5:
        words[chance.randrange(len(words))] = chance.choice(CELLS)
    Path("t.csv").write_text("".join(words), encoding="utf-8")
    Path("names.csv").write_bytes(
        damage_table(names, chance) if "".join(words) == text else names.encode()
    )
    fit(chance, level_names="names.csv")


def fit_record(chance):
    if not Path("whole.json").exists():
        layouts.long().to_csv("t.csv", index=False)
        fit_survey("t.csv", "p.csv", model="bayes", iterations=100, draws=20, holdout=0)
        os.replace("p.fit.json", "whole.json")
    content = json.dumps(damage_json(json.loads(Path("whole.json").read_text()), chance)).encode()
    Path("p.fit.json").write_bytes(
        damage_bytes(content, chance) if chance.random() < 0.1 else content
    )
    worths = read_partworths("p.csv")
    if worths.record is None:
        raise InputError(*worths.warnings)
    tastes, weights = next(worths.record.resamples.populations(10, np.random.default_rng(0)))
    assert np.isfinite(weights @ tastes @ worths.record.to_columns).all()


def case(chance):
    for name, text in CASE.items():
        Path(name).write_text(text, encoding="utf-8")
    name = chance.choice([name for name in CASE if name.endswith(".csv")])
    Path(name).write_bytes(damage_table(CASE[name], chance))
    read_lines(Path("lines.csv"), load_case("."))


def utilities(chance):
    text = chance.choice(UTILITIES) + "\n1,0.6,0.5,-1,1,0.2,-0.2,2,-2,1\n2,0.7,0,1,3,1,0,1.5,-1,2"
    Path("t.csv").write_bytes(damage_table(text, chance))
    fit(chance, **chance.choice([{"ranges": {"rlh": (1, 2)}, "centres": {"rlh": 0}}, {}, {}, {}]))


def result(chance):
    record = damage_json(json.loads((RUN / "result.json").read_text()), chance)
    content = json.dumps(record).encode()
    Path("run").mkdir(exist_ok=True)
    Path("run/result.json").write_bytes(
        damage_bytes(content, chance) if chance.random() < 0.1 else content
    )
    write_report("run")


def recording(chance):
    if not Path("whole.sql").exists():
        Path("whole.sql").write_bytes(gzip.decompress((RUN / "cases.sql.gz").read_bytes()))
    shutil.copy("whole.sql", "t.sql")
    if chance.random() < 0.2:
        Path("t.sql").write_bytes(damage_bytes(Path("t.sql").read_bytes(), chance))
    else:
        with closing(sqlite3.connect("t.sql")) as cases, cases:
            column = chance.choice(["msg", "msg", "msg", "outputs"])
            rows = cases.execute(f"SELECT id, {column} FROM driver_iterations").fetchall()
            number, text = chance.choice([rows[0], rows[-1], chance.choice(rows)])
            text = json.dumps(damage_json(json.loads(text), chance))
            cases.execute(f"UPDATE driver_iterations SET {column} = ? WHERE id = ?", [text, number])
    read_history("t.sql")
    write_report("t.sql")


class OutOfTime(BaseException):
    pass


def try_all(attempt, seeds):
    """Run in a child process, and leave the failures in a file."""
    import resource

    def expire(*_):
        raise OutOfTime

    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + MORE_BYTES,) * 2)
    signal.signal(signal.SIGPROF, expire)
    warnings.simplefilter("error", RuntimeWarning)
    failures, results = {}, 0
    for seed in seeds:
        signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)
        try:
            with suppress(InputError):
                attempt(random.Random(seed))
                results += 1
        except BaseException as error:
            where = str(traceback.extract_tb(error.__traceback__)[-1])
            failures.setdefault(where, f"seed {seed}: {traceback.format_exc(-3)}")
    Path("outcome.json").write_text(json.dumps([results, list(failures.values())]))


@pytest.mark.parametrize(
    ("attempt", "count"),
    [
        (table, 200),
        (workbook, 60),
        (survey, 100),
        (design, 30),
        (cho, 40),
        (fit_record, 40),
        (case, 60),
        (utilities, 100),
        (result, 40),
        (recording, 15),
    ],
)
def test_damaged_input_ends_in_a_result_or_an_input_error(attempt, count):
    count *= int(os.environ.get("ATC_MDAO_FUZZ", "1"))
    child = multiprocessing.get_context("fork").Process(
        target=try_all, args=(attempt, range(count))
    )
    child.start()
    child.join()
    assert child.exitcode == 0
    results, failures = json.loads(Path("outcome.json").read_text())
    assert not failures, "\n".join(failures)
    # Damage that is always fatal would test only the first check.
    assert 0 < results < count
