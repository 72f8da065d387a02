"""A result's tables, each built once for the summary, the report and the workbook."""

from atc_mdao.results.record import Result
from atc_mdao.results.tables import factory, market, money
from atc_mdao.results.tables.table import Table


def tables_of(result: Result) -> dict[str, Table]:
    """Return the tables that have rows, each by the name of the function that builds it."""
    builders = [money.lines, money.line_products, money.line_sizes, factory.fleets, money.stages]
    if result.products:
        decision = [
            market.products,
            money.accounts,
            factory.fleet,
            money.tornado,
            money.price_curves,
        ]
        buyers = [market.shares, market.sources, market.segments, market.competitors, market.levels]
        making = [money.periods, factory.shared_parts, factory.allocation, factory.limits]
        builders = [*decision, *buyers, *making, *builders]
    tables = {build.__name__: build(result) for build in builders}
    return {name: table for name, table in tables.items() if table.rows}
