"""The files of a case to fill in, for a survey's part-worths."""

import json
from pathlib import Path

from atc_mdao.errors import InputError
from atc_mdao.survey.partworths import PRICE, read_partworths
from atc_mdao.survey.resamples import companion_files
from atc_mdao.tables.text import read_bytes
from atc_mdao.tables.writer import table_bytes

_CASE = """\
name = {name}

[line]
products = {products}                    # or a range to compare, such as [1, 4]
levels = "levels.csv"           # type in each level's cost, and delete those that you cannot offer
prohibited = "prohibited.csv"   # a row for each combination that no product may have
unit_cost = 0                   # a unit's cost before its levels
# current = "current.csv"       # the products that you make today
# price_range = [{low}, {high}]
# The survey's prices are {prices}. For price points, add rows for price to levels.csv.

[market]
size = 100_000                  # type in the number of possible buyers in a period
partworths = {partworths}
competitors = "competitors.csv" # a row for each rival product{needed}
interpolation = "monotone"
falling_price = true            # assumes that no one likes a higher price better
similarity = 0.5                # assumes that our products take sales from each other first
# retailer_margin = 0.3         # the share of the surveyed price that is not ours
# synthetic = true              # if the respondents are not real
"""


def template_files(partworths: Path, name: str) -> dict[str, bytes]:
    """Return each file's name and content."""
    survey = read_partworths(partworths)
    if PRICE not in survey.levels:
        raise InputError(f"{partworths.name}: there are no price columns, such as price=10.")
    levels = {
        x: names for x, names in {**survey.categories, **survey.spellings}.items() if x != PRICE
    }
    copy = f"partworths{'.xlsx' if partworths.suffix.lower() == '.xlsx' else '.csv'}"
    case = _CASE.format(
        name=json.dumps(name or "Product line", ensure_ascii=False),
        products=2 if levels else 1,
        low=f"{survey.levels[PRICE][0]:.15g}",
        high=f"{survey.levels[PRICE][-1]:.15g}",
        prices=", ".join(f"{price:.15g}" for price in survey.levels[PRICE]),
        partworths=json.dumps(copy),
        needed='; one is needed, as the survey has no "none"' if survey.none is None else "",
    )
    rows = [(attribute, level, 0) for attribute, names in levels.items() for level in names]
    return {
        "case.toml": case.encode(errors="replace"),
        "competitors.csv": table_bytes(["product", *levels, PRICE], []),
        "levels.csv": table_bytes(["attribute", "level", "cost"], rows),
        copy: read_bytes(partworths),
        **companion_files(partworths, copy),
        "prohibited.csv": table_bytes(levels or [PRICE], []),
    }
