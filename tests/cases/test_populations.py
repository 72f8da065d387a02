"""The synthetic populations that ship are the ones that their scripts make."""

from pathlib import Path

import numpy as np
import pytest

from atc_mdao import load_case
from atc_mdao.cases import calibrate_population as calibration
from atc_mdao.cases import cool_box_population
from atc_mdao.planning.audit import audit_plan
from atc_mdao.planning.examples import example_folder
from atc_mdao.planning.plan import Plan, Product
from atc_mdao.survey.partworths import read_partworths
from atc_mdao.tables.reader import read_table

SCALES = example_folder("scale")


@pytest.mark.parametrize(
    ("example", "make"),
    [("scale", calibration.calibrate), ("cool_box", cool_box_population.population)],
)
def test_the_script_makes_the_shipped_file(example, make):
    shipped = read_partworths(example_folder(example) / "partworths.csv").columns()
    made = make().columns()
    assert list(made) == list(shipped)
    assert np.array([*made.values()]) == pytest.approx(np.array([*shipped.values()]), abs=2e-3)


def test_table_6_is_the_best_line_for_the_built_in_population():
    assert calibration.verify(read_partworths(SCALES / "partworths.csv"), starts=8)


def test_verification_rejects_a_population_whose_best_line_is_another():
    other = read_partworths(Path(__file__).parent.parent / "data" / "partworths.csv")
    assert not calibration.verify(other, starts=1)


def test_scales_with_the_papers_characteristics_sell_the_papers_volumes():
    """The audit and the scale plugin share no code with the calibration."""
    case, table = load_case(), read_table(SCALES / "table_6.csv")
    columns = {name: table.numbers(name, []) for name in table.columns}
    # The printed designs miss the printed characteristics by their rounding, so close that gap.
    columns["spring_rate"] *= columns["capacity"] / [291.467, 257.346, 200.210, 257.773]
    columns["cover_length"] = np.sqrt(columns["area"] * columns["aspect_ratio"])
    columns["cover_width"] = np.sqrt(columns["area"] / columns["aspect_ratio"])
    columns["dial_diameter"] = np.minimum(columns["dial_diameter"], columns["cover_length"] - 2.2)
    products = tuple(
        Product(price, 0.0, {name: columns[name][[j]] for name in case.design.variables})
        for j, price in enumerate(columns["price"])
    )
    audit = audit_plan(case, Plan(products, {}, ()))
    assert len(case.market.weights) == 500
    assert [p.demand for p in audit.products] == pytest.approx(columns["volume"], rel=1e-4)
