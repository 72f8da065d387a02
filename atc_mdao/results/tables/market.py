"""The tables of the products and their buyers."""

from atc_mdao.results.record import Result
from atc_mdao.results.tables.cells import CHANGE, FIGURE, MONEY, PERCENT, PRICE, WHOLE, Cell
from atc_mdao.results.tables.money import estimate_note
from atc_mdao.results.tables.table import RowKind, Table, product_labels
from atc_mdao.results.wording import spaced, with_units

NO_PURCHASE = "Buy nothing"


def products(result: Result) -> Table:
    products = result.products
    table = Table("Products", ["Product", *product_labels(result.names)])
    if any(product.current for product in products):
        table.add("Status", ("current" if product.current else "new" for product in products))
    table.add("Volume", (WHOLE(product.volume) for product in products))
    if any(product.rationed for product in products):
        table.add("Demand", (WHOLE(product.demand) for product in products))
    table.add("Share", (PERCENT(product.share) for product in products))
    table.add("Price", (PRICE(product.price) for product in products))
    table.add("Price today", (PRICE(product.today_price) for product in products))
    if margin := result.market.retailer_margin:
        table.add("Net price", (PRICE((1 - margin) * product.price) for product in products))
    table.add("Material cost of a unit", (PRICE(x.unit_material_cost) for x in products))
    for name in dict.fromkeys(name for product in products for name in product.attributes):
        label = with_units(name, result.units.characteristics)
        table.add(label, (FIGURE(product.attributes.get(name)) for product in products))
    if products[0].design:
        table.add_heading("Design")
    for name in products[0].design:
        label = with_units(name, result.units.design)
        table.add(label, (FIGURE(product.design[name]) for product in products), RowKind.INNER)
    return table


def shares(result: Result) -> Table:
    table = Table("Shares", ["Choice", "Share", "90% interval from", "to"])
    market, intervals = result.market, result.share_intervals
    labels: list[Cell] = [*product_labels(result.names)]
    labels += [*(_rival(result, name) for name in market.competitor_shares), NO_PURCHASE]
    figures = [x.share for x in result.products] + [*market.competitor_shares.values()]
    for row, share in enumerate([*figures, market.no_purchase_share]):
        table.add(
            labels[row], map(PERCENT, (share, *(intervals[row] if intervals else [None] * 2)))
        )
    return table.without_empty_columns()


def sources(result: Result) -> Table:
    table = Table("Where buyers come from", ["Would otherwise", *product_labels(result.names)])
    origins = [part.buyers_from for part in result.product_accounts]
    if len(origins) > 1:
        table.add("Buy another of this line", (PERCENT(origin.line) for origin in origins))
    for name in result.market.competitor_shares:
        cells = (PERCENT(origin.competitors.get(name)) for origin in origins)
        table.add(f"Buy {_rival(result, name)}", cells)
    table.add(NO_PURCHASE, (PERCENT(origin.no_purchase) for origin in origins))
    return table


def segments(result: Result) -> Table:
    labels = product_labels(result.names)
    table = Table("Segments", ["Segment", "People", "Of the market", "Profit", "Share", *labels])
    for column in dict.fromkeys(segment.column for segment in result.segments):
        table.add_heading(spaced(column))
        for segment in (segment for segment in result.segments if segment.column == column):
            cells = [WHOLE(segment.respondents), PERCENT(segment.weight), MONEY(segment.profit)]
            cells += map(PERCENT, (sum(segment.shares), *segment.shares))
            table.add(segment.value or "(not given)", cells, RowKind.INNER)
    return table


def levels(result: Result) -> Table:
    """Tick each level that a product has, and give the change in profit for each other."""
    cells: dict[str, dict[str, dict[int, Cell]]] = {}
    for number, product in enumerate(result.products, start=1):
        for attribute, level in product.levels.items():
            cells.setdefault(attribute, {}).setdefault(level, {})[number] = "✓"
    for change in result.level_changes:
        by_product = cells.setdefault(change.attribute, {}).setdefault(change.level, {})
        by_product[change.product] = CHANGE(change.profit_change)
    labels = product_labels(result.names)
    table = Table("Levels", ["Level", *labels], estimate_note(result.level_changes_exact))
    # An attribute that has one level was no choice.
    for attribute in (attribute for attribute in cells if len(cells[attribute]) > 1):
        table.add_heading(spaced(attribute))
        for level, by_product in cells[attribute].items():
            table.add(level, (by_product.get(label.number) for label in labels), RowKind.INNER)
    return table


def competitors(result: Result) -> Table:
    names = list(dict.fromkeys(name for rival in result.competitors for name in rival.levels))
    table = Table("Competitors", ["Product", *map(spaced, names), "Price today", "Price", "Share"])
    respond = result.fixed_competitors_profit is not None
    for label, product in zip(product_labels(result.names), result.products, strict=True):
        attributes = (FIGURE(product.attributes.get(name)) for name in names)
        prices = PRICE(product.today_price), PRICE(product.price)
        if result.competitors:
            table.add(label, [*attributes, *prices, PERCENT(product.share)])
    for rival in result.competitors:
        prices = PRICE(rival.listed_price if respond else None), PRICE(rival.price)
        cells = [*map(rival.levels.get, names), *prices, PERCENT(rival.share)]
        table.add(_rival(result, rival.product), cells)
    return table.without_empty_columns()


def _rival(result: Result, name: str) -> str:
    ours = any(rival.ours and rival.product == name for rival in result.competitors)
    return f"{name} (ours)" if ours else name
