"""A case in a few lines, so that its author can see that it was read as meant."""

from collections.abc import Iterable
from itertools import groupby
from math import inf

from atc_mdao.planning.case import Case, CurrentProduct, Factory, Market
from atc_mdao.results.wording import counted

_NAMES_LISTED = 10


def summarise_case(case: Case) -> str:
    """Return the line, design, market and factory of a case as plain text."""
    low, high = case.line_sizes[0], case.line_sizes[-1]
    variables = sum(variable.start.size for variable in case.design.variables.values())
    to_factory = [name for name in case.design.outputs if name not in case.market.levels]
    factory, products = case.factory, "new product" if case.market.current else "product"
    design = f"{case.design.name}, {counted(variables, 'design variable')}"
    rows = [
        ("Line", counted(high, products) if low == high else f"{low} to {high} {products}s"),
        ("  current", _listed(map(_described, case.market.current))),
        ("Design", design if variables else ""),
        ("  to factory", _listed(to_factory)),
        (
            "  shared",
            _listed(factory.shared_parts) + (", by choice" if factory.choose_sharing else ""),
        ),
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
    may = [
        word for word, flag in (("repriced", product.reprice), ("dropped", product.drop)) if flag
    ]
    return f"{product.name} (may be {' or '.join(may)})" if may else product.name


def _market_rows(market: Market) -> list[tuple[str, str]]:
    people = market.survey.description if market.survey else ""
    if market.synthetic:
        people = people.replace("respondents", "synthetic respondents")
    rows = [
        (
            "Market",
            f"{market.size:,.0f} buyers, {people}",
        )
    ]
    for name, levels in market.levels.items():
        rows.append((f"  {name}", f"{levels[0]:g} to {levels[-1]:g}, {len(levels)} levels"))
    rows.append(("  between levels", market.interpolation))
    products = market.fixed_attributes or ({},)
    for name in products[0]:
        values = [str(product[name]) for product in products]
        rows.append(
            (f"  {name}", f"fixed: {values[0] if len(set(values)) == 1 else _listed(values)}")
        )
    for name, chosen in groupby((x for x in market.chosen if x.offered), lambda x: x.attribute):
        rows.append((f"  {name}", f"chosen from {_listed(level.name for level in chosen)}"))
    outlook = (
        f"{counted(market.scenarios[-1].period + 1, 'period')}, {len(market.outlook)} scenarios"
    )
    constants = (f"{name} {constant:+.2f}" for name, constant in market.constants.items())
    return [
        *rows,
        (
            "  prohibited",
            counted(len(market.prohibited), "combination") if market.prohibited else "",
        ),
        ("  our prices", "{:g} to {:g}".format(*market.price_range) if market.price_range else ""),
        ("  retailer", f"keeps {market.retailer_margin:.1%}" if market.retailer_margin else ""),
        ("  outlook", f"{outlook} in all" if market.outlook else ""),
        ("  price utility", "never rises" if market.falling_price else ""),
        ("  exponent", f"{market.exponent:g}" if market.exponent != 1 else ""),
        ("  similarity", f"{market.similarity:g}" if market.similarity else ""),
        ("  calibration", _listed(constants)),
        ("  segments", _listed(market.segments)),
        ("  competitors", _listed(market.competitors) or "none"),
        ("  repricing", _listed(market.responding or ())),
        ("  ours", _listed(market.existing or ())),
    ]


def _factory_rows(factory: Factory) -> list[tuple[str, str]]:
    machines, operations = factory.machines, factory.operations
    parts = "  parts", _listed(f"{part.per_product:g} {part.name}" for part in factory.parts)
    if not machines:
        return [("Factory", "none"), parts]
    prices = [machine.investment for machine in machines]
    annuities = f"{factory.discount_rate:.2%} discount rate over each machine's life"
    tooling = sum(operation.tooling_cost for operation in operations)
    return [
        ("Factory", f"{factory.hours_per_period:,g} hours a period"),
        ("  machines", f"{len(machines)}, priced {min(prices):,.0f} to {max(prices):,.0f}"),
        ("  owned", _listed(f"{m.owned} {m.name}" for m in machines if m.owned)),
        ("  at most", _listed(f"{m.max_count:g} {m.name}" for m in machines if m.max_count < inf)),
        ("  budget", f"{factory.capital_budget:,.0f}" if factory.capital_budget < inf else ""),
        ("  annuity", annuities if any(machine.life_years for machine in machines) else ""),
        parts,
        ("  operations", _listed(f"{step.part} {step.name}" for step in operations)),
        ("  tooling", f"{tooling:,.0f} a product" if tooling else ""),
    ]


def _listed(names: Iterable[str]) -> str:
    names = list(names)
    rest = len(names) - _NAMES_LISTED
    return ", ".join(names[:_NAMES_LISTED]) + (f" and {rest} more" if rest > 0 else "")
