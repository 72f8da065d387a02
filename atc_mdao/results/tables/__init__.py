"""A result's tables, each built once for the summary, the report and the workbook."""

from atc_mdao.results.record import Result
from atc_mdao.results.tables import factory, market, money
from atc_mdao.results.tables.table import Table

# In the order of the workbook's sheets.
_OF_ANY_RUN = (money.lines, money.line_products, money.stages, money.line_sizes, factory.fleets)
_OF_A_PLAN = (
    market.products,
    money.accounts,
    factory.fleet,
    market.shares,
    money.tornado,
    money.price_curves,
    market.sources,
    market.segments,
    market.levels,
    market.competitors,
    factory.shared_parts,
    money.periods,
    factory.allocation,
    factory.limits,
)


def tables_of(result: Result) -> dict[str, Table]:
    """Return the tables that have rows, each by the name of the function that builds it."""
    builders = (*_OF_A_PLAN, *_OF_ANY_RUN) if result.products else _OF_ANY_RUN
    tables = {build.__name__: build(result) for build in builders}
    return {name: table for name, table in tables.items() if table.rows}
