from pathlib import Path

import pytest

from atc_mdao import InputError, evaluate, load_case

from ..pans import SURVEY, write_case


def test_a_line_too_long_for_its_factory_is_refused():
    machines = [{"machine": f"press {n}"} for n in range(100)]
    operations = [{"operation": f"step {n}"} for n in range(100)]
    case = write_case("pans", machines, operations)
    assert load_case(case, products=10).line_sizes == (10,)
    cause = "11 products × 100 operations × 100 machine types is 110,000, over the limit"
    with pytest.raises(InputError, match=f"case.toml: {cause}"):
        load_case(case, products=(1, 11))
    Path("line.csv").write_text("price,width\n" + "20,6\n" * 11)
    with pytest.raises(InputError, match=f"line.csv: {cause}"):
        evaluate(case, "line.csv")


def test_a_line_too_long_for_its_survey_is_refused():
    case = write_case(files={"partworths.csv": SURVEY + "0,3,5,-2,-8\n" * 5000}, products=200)
    with pytest.raises(InputError, match="200 products × 5,001 respondents is 1,000,200"):
        load_case(case)
