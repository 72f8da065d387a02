"""A case in a few lines, so that its author can see that it was read as meant."""

from itertools import compress, groupby
from math import inf

from atc_mdao.errors import listed
from atc_mdao.planning.case import Case, CurrentProduct, Factory, Market
from atc_mdao.results.wording import counted


def summarise_case(case: Case) -> str:
    """Return the line, design, market and factory of a case as plain text."""
    low, high = case.line_sizes[0], case.line_sizes[-1]
    variables = sum(variable.start.size for variable in case.design.variables.values())
    to_factory = [name for name in case.design.outputs if name not in case.market.levels]
    factory, products = case.factory, "new product" if case.market.current else "product"
    design = f"{case.design.name}, {counted(variables, 'design variable')}"
    shared = listed(factory.shared_parts)
    rows = [
        ("Line", counted(high, products) if low == high else f"{low} to {high} {products}s"),
        ("  current", listed(map(_described, case.market.current))),
        ("Design", design if variables else ""),
        ("  to factory", listed(to_factory)),
        ("  shared", f"{shared}, by choice" if factory.choose_sharing else shared),
        ("  unit cost", case.money(factory.unit_cost, 2) if factory.unit_cost else ""),
        ("Currency", case.currency),
        *_market_rows(case.market),
        *_factory_rows(case.factory),
        ("Fingerprint", case.fingerprint[:12]),
    ]
    rows = [(label, text) for label, text in rows if text]
    width = max(len(label) for label, _ in rows)
    return "\n".join([case.name, *(f"  {label:<{width}}  {text}" for label, text in rows)])


def _described(product: CurrentProduct) -> str:
    may = list(compress(("repriced", "dropped"), (product.reprice, product.drop)))
    return f"{product.name} (may be {' or '.join(may)})" if may else product.name


def _market_rows(market: Market) -> list[tuple[str, str]]:
    people = market.survey.description if market.survey else ""
    if market.synthetic:
        people = people.replace("respondents", "synthetic respondents")
    rows = [("Market", f"{market.size:,.0f} buyers, {people}")]
    for name, levels in market.levels.items():
        rows.append((f"  {name}", f"{levels[0]:g} to {levels[-1]:g}, {len(levels)} levels"))
    rows.append(("  between levels", market.interpolation))
    products = market.fixed_attributes or ({},)
    for name in products[0]:
        values = [str(product[name]) for product in products]
        fixed = listed(values) if len(set(values)) > 1 else values[0]
        rows.append((f"  {name}", f"fixed: {fixed}"))
    for name, chosen in groupby((x for x in market.chosen if x.offered), lambda x: x.attribute):
        rows.append((f"  {name}", f"chosen from {listed(level.name for level in chosen)}"))
    periods = counted(market.scenarios[-1].period + 1, "period")
    prohibited = counted(len(market.prohibited), "combination")
    constants = (f"{name} {constant:+.2f}" for name, constant in market.constants.items())
    return [
        *rows,
        ("  prohibited", prohibited if market.prohibited else ""),
        ("  our prices", "{:g} to {:g}".format(*market.price_range) if market.price_range else ""),
        ("  retailer", f"keeps {market.retailer_margin:.1%}" if market.retailer_margin else ""),
        (
            "  outlook",
            f"{periods}, {len(market.outlook)} scenarios in all" if market.outlook else "",
        ),
        ("  price utility", "never rises" if market.falling_price else ""),
        ("  exponent", f"{market.exponent:g}" if market.exponent != 1 else ""),
        ("  similarity", f"{market.similarity:g}" if market.similarity else ""),
        ("  calibration", listed(constants)),
        ("  segments", listed(market.segments)),
        ("  competitors", listed(market.competitors) or "none"),
        ("  repricing", listed(market.responding or ())),
        ("  ours", listed(market.existing or ())),
    ]


def _factory_rows(factory: Factory) -> list[tuple[str, str]]:
    machines, operations = factory.machines, factory.operations
    parts = "  parts", listed(f"{part.per_product:g} {part.name}" for part in factory.parts)
    if not machines:
        return [("Factory", "none"), parts]
    prices = [machine.investment for machine in machines]
    annuities = f"{factory.discount_rate:.2%} discount rate over each machine's life"
    tooling = sum(operation.tooling_cost for operation in operations)
    return [
        ("Factory", f"{factory.hours_per_period:,g} hours a period"),
        ("  machines", f"{len(machines)}, priced {min(prices):,.0f} to {max(prices):,.0f}"),
        ("  owned", listed(f"{m.owned} {m.name}" for m in machines if m.owned)),
        ("  at most", listed(f"{m.max_count:g} {m.name}" for m in machines if m.max_count < inf)),
        ("  budget", f"{factory.capital_budget:,.0f}" if factory.capital_budget < inf else ""),
        ("  annuity", annuities if any(machine.life_years for machine in machines) else ""),
        parts,
        ("  operations", listed(f"{step.part} {step.name}" for step in operations)),
        ("  tooling", f"{tooling:,.0f} a product" if tooling else ""),
    ]
