"""The levels and prohibited tables, and the keys on prices."""

import pytest

from atc_mdao import InputError, load_case

from ..kettles import Kettles

LEVELS = "attribute,level,cost\nbody,steel,1\nbody,glass,2\ntimer,no,\ntimer,yes,3\n"


def load(levels=LEVELS, prohibited="body,timer\n", line="", edit=("", "")):
    folder = Kettles(0).write()
    (folder / "levels.csv").write_text(levels, encoding="utf-8")
    (folder / "prohibited.csv").write_text(prohibited, encoding="utf-8")
    text = (folder / "case.toml").read_text().replace("[market]", f"{line}\n[market]")
    (folder / "case.toml").write_text(text.replace(*edit))
    return load_case(folder)


def test_levels_are_spelt_as_the_survey_has_them_and_a_blank_is_any_level():
    levels = "Level;Attribute;Cost\nSTEEL;Body;1,50\nno;timer;\n glass ;body;-2\nYes;timer;3\n"
    market = load(levels, "Timer,Body\n,Glass\nYES,glass\n").market
    chosen = [(each.name, each.cost) for each in market.chosen]
    assert chosen == [("steel", 1.5), ("glass", -2), ("no", 0), ("yes", 3)]
    assert market.prohibited == ((1,), (1, 3))


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (
            {"levels": LEVELS.replace("glass", "glas")},
            "levels.csv, row 3, column level: the survey has no body 'glas'. Did you mean 'glass'?",
        ),
        (
            {"levels": LEVELS + "bdy,plastic,1\n"},
            "levels.csv, row 6, column attribute: unknown attribute 'bdy'. Did you mean 'body'?",
        ),
        (
            {"levels": LEVELS + "Body,Steel,4\n"},
            "levels.csv, row 6, column level: body steel is given twice: see row 2.",
        ),
        (
            {"line": 'fixed.timer = "no"'},
            "levels.csv, row 4, column attribute: timer is given twice: it is also under "
            "[line.fixed]. Keep one.",
        ),
        (
            {"levels": LEVELS + "price,45,\n"},
            "levels.csv, row 6, column level: 45.0 is outside the surveyed range of price",
        ),
        (
            {"levels": LEVELS + "price,35,\n", "line": "price_range = [15, 30]"},
            "levels.csv, row 6, column level: the price 35 is outside [line] price_range.",
        ),
        (
            {"levels": "attribute,level,part\nbody,steel,\nbody,glass,\ntimer,yes,clock\n"},
            "levels.csv, row 4, column part: there is no part 'clock'",
        ),
        (
            {"levels": LEVELS.partition("timer")[0]},
            "case.toml: the levels of timer are not numbers, so no design can produce it.",
        ),
        (
            {"prohibited": "body,timer\nsteel,\nglass,no\n,yes\n"},
            "prohibited.csv: these rows prohibit every combination of levels, and leave no product",
        ),
        (
            {"prohibited": "body,timer\nsteel,\n,yes\n"},
            "case.toml, [line] products: with no design, products must differ in a level, and the "
            "levels allow only 1 of the 2 asked for.",
        ),
        (
            {"prohibited": "body,timer\nplastic,yes\n"},
            "prohibited.csv, row 2, column body: the levels table has no body 'plastic'.",
        ),
        ({"line": "price_range = [30, 20]"}, "case.toml, [line] price_range: the range runs back"),
        ({"line": "price_range = [5, 20]"}, "case.toml, [line] price_range: it must lie within"),
        (
            {"edit": ("retailer_margin = 0.0", "retailer_margin = 30")},
            "case.toml, [market] retailer_margin: 30 would be 3000%. Write 0.3",
        ),
    ],
)
def test_a_fault_names_its_place_and_cause(change, fault):
    with pytest.raises(InputError) as refusal:
        load(**change)
    assert [each[: len(fault)] for each in refusal.value.faults] == [fault]


def test_a_seconds_table_with_no_rows_is_refused_as_that():
    folder = Kettles(0, factory=True).write()
    (folder / "seconds.csv").write_text("part,operation,X,Y\n")
    with pytest.raises(InputError) as refusal:
        load_case(folder)
    assert list(refusal.value.faults) == ["seconds.csv: there are no times under the header."]


def test_an_attribute_that_the_design_gives_cannot_be_chosen_too(tray):
    folder = tray(
        case_toml=("products = 2", 'products = 2\nlevels = "levels.csv"'),
        levels_csv="attribute,level\narea,10\n",
    )
    with pytest.raises(
        InputError, match=r"design.py:Tray.*produces area, so .* or list its levels"
    ):
        load_case(folder)
