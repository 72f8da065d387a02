import pytest

from atc_mdao import InputError, load_case

from ..crates import Crates

HEADER = "period,scenario,probability,size\n"


def load(file, change):
    """Load the crates with a file's text replaced, or edited by an (old, new) pair."""
    path = Crates(0, "choose", outlook=True, respond=True).write() / file
    if isinstance(change, tuple):
        assert change[0] in path.read_text()
        change = path.read_text().replace(*change)
    path.write_text(change, encoding="utf-8")
    return load_case(path.parent)


@pytest.mark.parametrize(
    ("text", "scenarios"),
    [
        ("size\n100\n", [(0, 1, "", 1, 100)]),
        ("period,size\n2027,5\n2026,0\n", [(0, 2026, "", 1, 0), (1, 2027, "", 1, 5)]),
        ("period,size\n2.0,5\n1.0,4\n", [(0, 1, "", 1, 4), (1, 2, "", 1, 5)]),
        ("period,size\nSpring,5\nAutumn,4\n", [(0, "Spring", "", 1, 5), (1, "Autumn", "", 1, 4)]),
        ("period,size\nFY9,5\nFY10,4\n", [(0, "FY9", "", 1, 5), (1, "FY10", "", 1, 4)]),
        (
            "Scenario;Probability;Size\nlow;25 %;1\nnever;0;7\nhigh;0,75;2\n",
            [(0, 1, "low", 0.25, 1), (0, 1, "high", 0.75, 2)],
        ),
        (
            HEADER + "2,a,.5,3\n1,,,1\n02,b,.5,4\n",
            [(0, 1, "", 1, 1), (1, 2, "a", 0.5, 3), (1, 2, "b", 0.5, 4)],
        ),
    ],
)
def test_outlooks(text, scenarios):
    assert list(load("outlook.csv", text).market.scenarios) == scenarios


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (HEADER, ": there is no size above zero under the header."),
        ("size\n1\n2\n", ": the column period is missing."),
        ("scenario,size\na,1\nb,2\n", ": the column probability is missing."),
        ("probability,size\n.5,1\n.5,2\n", ": the column scenario is missing."),
        ("period,size\n1,1\n1,2\n", ", row 3, column period: 'period 1' is already in row 2."),
        ("period,size\n2026,1\n2028,2\n", ", column period: period 2027 is missing."),
        ("period,size\n1,-4\n", ", row 2, column size: -4 is negative."),
        (HEADER + "1,,.5,1\n1,b,.5,2\n", ", row 2, column scenario: the name is missing."),
        (HEADER + "1,a,,1\n1,b,1,2\n", ", row 2, column probability: the number is missing."),
        (HEADER + "1,a,.5,1\n1,A,.5,2\n", ", row 3, column scenario: 'period 1 A' is already"),
        (HEADER + "1,a,1.5,1\n1,b,-.5,2\n", ", row 3, column probability: -0.5 is negative."),
        (
            HEADER + "1,a,30,1\n1,b,70,2\n",
            ", row 3, column probability: those of period 1 add to 100, not 1. Write a percentage",
        ),
    ],
)
def test_a_faulty_outlook_has_one_fault(text, fault):
    with pytest.raises(InputError) as error:
        load("outlook.csv", text)
    (found,) = error.value.faults
    assert found.startswith("outlook.csv" + fault)


def test_firms_are_matched_in_any_case_and_one_that_is_not_given_is_the_products_own():
    rows = "A,8,Acme\nB,8, ACME\nC,8,NA\nD,8,NA\nE,,Acme\nF,8,Ours\n".replace("\n", ",9,2,20,no\n")
    market = load(
        "competitors.csv", f"product,unit_cost,firm,floor,depth,price,paint\n{rows}"
    ).market
    firms = {name: seller.firm for name, seller in market.responding.items()}
    assert firms == {"A": "Acme", "B": "Acme", "C": "The maker of C", "D": "The maker of D"}
    assert list(market.existing) == ["F"]


@pytest.mark.parametrize(
    ("file", "change", "fault"),
    [
        ("competitors.csv", (",12,ours", ",,ours"), "row 5, column unit_cost: the number is miss"),
        ("competitors.csv", (",8,A", ",-8,A"), "row 2, column unit_cost: -8 is negative."),
        ("competitors.csv", ("unit_cost", "notes"), "the column unit_cost is missing."),
        ("case.toml", ('competitors = "competitors.csv"', ""), "there is no competitors table"),
        ("case.toml", ("'choose'", "['bse']"), "there is no part 'bse'. Did you mean 'base'?"),
        ("case.toml", ("'choose'", "'base'"), 'expected a list such as ["lid"], or "choose"'),
        ("case.toml", ("products = 2", "products = 13"), '"choose" takes at most 12 products.'),
        ("design.py", ("part_variables", "unused"), "no part can be shared. The design must say"),
        ("design.py", ('["width"]', '["widht"]'), "no design variable. Did you mean 'width'?"),
        ("design.py", ('["width"]', '"width"'), "part_variables must map each part to a list"),
    ],
)
def test_faults(file, change, fault):
    with pytest.raises(InputError) as error:
        load(file, change)
    (found,) = error.value.faults
    assert fault in found


@pytest.mark.parametrize(
    ("file", "change", "warning"),
    [
        ("outlook.csv", "period,size\nY2,1\nY1,2\n", "Y2, Y1 are taken to follow each other"),
        ("case.toml", ("[market]", "[market]\nsize = 5"), "[market] size: it is not used"),
        ("competitors.csv", (",8,A", ",80,A"), "A1 costs 80 to make, which is more than its price"),
        ("design.py", ('"base":', '"bass":'), "no part of the case. Did you mean 'base'?"),
    ],
)
def test_warnings(file, change, warning):
    (found,) = load(file, change).warnings
    assert warning in found
