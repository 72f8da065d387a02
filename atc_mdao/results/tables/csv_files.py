"""Writes a result as CSV files, for other programs to read."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from atc_mdao.results.record import BindingLimit, Product, Result, Work, default_name
from atc_mdao.tables.writer import write_table

Row = dict[str, object]

_ACCOUNTS = ("revenue", "cost", "profit")
_PRODUCT = ("price", "volume", "demand", "share", "unit_material_cost")
_MACHINE = ("machine", "count", "bought", "investment", "hours_available")
_STAGE = ("stage", *_ACCOUNTS, "iterations", "converged")
_SCENARIO = ("scenario", "probability", "size", *_ACCOUNTS)


def write_tables(folder: Path, result: Result) -> None:
    """Write each ``plan_*.csv``."""
    # A table may be passed on alone, so it has to carry this caveat itself.
    caveat: Row = {"respondents": "synthetic"} if result.synthetic else {}

    def write(name: str, first_columns: Iterable[str], plain_rows: Iterable[Row]) -> None:
        rows = [row | caveat for row in plain_rows]
        header = list(dict.fromkeys([*first_columns, *(key for row in rows for key in row)]))
        write_table(folder / f"plan_{name}.csv", header, (map(row.get, header) for row in rows))

    write("products", ("product", *_PRODUCT), _products(result.products, result))
    write("lines", ("line", "product", *_PRODUCT), _lines(result))
    write("fleet", _MACHINE, _fleet(result))
    write("allocation", Work.model_fields, map(dict, result.allocation))
    write("stages", _STAGE, (stage.model_dump(exclude={"machines"}) for stage in result.stages))
    write("limits", BindingLimit.model_fields, map(dict, result.limits))
    if result.periods:
        write("periods", ("period", *_SCENARIO), _scenarios(result))


def _lines(result: Result) -> Iterator[Row]:
    for line in result.lines:
        yield from ({"line": line.line} | row for row in _products(line.products, result))


def _products(products: Sequence[Product], result: Result) -> Iterator[Row]:
    for number, product in enumerate(products, start=1):
        row: Row = product.model_dump(include={*_PRODUCT})
        row["product"] = product.name
        if result.today_profit is not None:
            row["current"] = "yes" if product.current else "no"
        elif product.name == default_name(number):
            row["product"] = number
        for name, level in product.attributes.items():
            row[f"attribute.{name}" if name in (*row, "line", "respondents") else name] = level
        for name, value in product.design.items():
            if isinstance(value, list):
                row |= {f"design.{name}[{index}]": entry for index, entry in enumerate(value)}
            else:
                row[f"design.{name}"] = value
        yield row


def _fleet(result: Result) -> Iterator[Row]:
    for machine in result.fleet:
        yield machine.model_dump(include={*_MACHINE}) | _by_product(
            "hours", machine.hours_by_product
        )


def _scenarios(result: Result) -> Iterator[Row]:
    for period in result.periods:
        fleet: Row = {f"machines.{name}": period.machines.get(name, 0) for name in result.machines}
        fleet["period"] = period.period
        for scenario in period.scenarios:
            volumes = _by_product("volume", scenario.volumes)
            yield scenario.model_dump(include={*_SCENARIO}) | volumes | fleet


def _by_product(name: str, values: Sequence[float]) -> Row:
    return {f"{name}_product_{number}": value for number, value in enumerate(values, start=1)}
