"""A case whose survey writes its levels with a unit."""

import pytest

from atc_mdao import InputError, load_case

from ..pans import write_case

SURVEY = (
    "none,area=10 m2,area=20 m2,price=10,price=40,cover=1 year,cover=3 years\n0,3,5,-2,-8,0,1\n"
)


def market(cover, rival):
    files = {"partworths.csv": SURVEY, "r.csv": f"product,area,price,cover\nA,{rival}\n"}
    line = f"[line.fixed]\ncover = {cover}"
    return load_case(write_case(line=line, market='competitors = "r.csv"', files=files)).market


@pytest.mark.parametrize(("cover", "worth"), [('"3 years"', 1), ('["1 year"]', 0), ("2", 0.5)])
def test_a_level_is_fixed_by_its_name_or_its_number(cover, worth):
    found = market(cover, "15 m²,10,3 years")
    assert found.fixed_utilities.item() == pytest.approx(worth)
    assert found.competitors["A"] == pytest.approx([4 - 2 + 1])


def test_a_competitor_in_another_unit_is_refused():
    with pytest.raises(InputError, match="row 2, column cover: '2 months' is not a number"):
        market("2", "15,10,2 months")
