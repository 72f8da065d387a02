"""Read a case folder into a validated `Case`, reporting every fault at once."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from atc_mdao.errors import InputError
from atc_mdao.planning.case import Case, DesignPlugin, Factory, Market
from atc_mdao.planning.examples import example_folder
from atc_mdao.planning.loading.factory import FactoryTables
from atc_mdao.planning.loading.findings import Findings
from atc_mdao.planning.loading.fingerprint import fingerprint
from atc_mdao.planning.loading.levels import check_enough_products
from atc_mdao.planning.loading.limits import oversizes
from atc_mdao.planning.loading.market import overshoots, read_market, share_faults
from atc_mdao.planning.loading.market.current import with_current
from atc_mdao.planning.loading.market.utilities import with_partworths
from atc_mdao.planning.loading.settings import Settings, line_sizes, place, read_settings
from atc_mdao.planning.loading.sharing import with_sharing
from atc_mdao.planning.plugin import ContractError, load_plugin
from atc_mdao.tables import currencies
from atc_mdao.tables.reader import normalise

_FAULTS_LISTED = 200
_NO_PRODUCT = "a line has at least one product."


def load_case(
    path: str | Path | None = None, products: int | tuple[int, int] | None = None
) -> Case:
    """Read and validate a case. This runs its design plugin, which is code.

    Parameters
    ----------
    path
        A case's folder or its ``case.toml``. The default is the built-in scale line.
    products
        The number of new products J, or a range (low, high) to try, in place of the file's.

    Raises
    ------
    InputError
        With every fault found, each by file and place.
    """
    path = _case_file(path)
    findings = Findings()
    faults, warnings = findings.faults, findings.warnings
    settings = read_settings(path, findings)
    if products is not None:
        try:
            settings = replace(settings, products=line_sizes(products))
        except ValueError as error:
            faults.append(f"products: {error}")

    if settings.products[0] == 0 and not settings.has("current"):
        where = place(path.name, "line.products") if products is None else "products"
        faults.append(f"{where}: {_NO_PRODUCT}")

    tables = FactoryTables(settings, path.parent, findings)
    market = read_market(settings, path, tables.parts, findings)
    design = None if settings.has("design") else DesignPlugin()
    chosen = dict.fromkeys(level.attribute for level in market.chosen) if market else ()
    outputs, fixed = None, [*(settings.fixed or ()), *chosen]
    if spec := settings.design:
        made = market.characteristics if market else ()
        try:
            design = load_plugin(spec, path.parent, made, tables.design_outputs(), fixed, warnings)
        except InputError as error:
            faults += error.faults
            outputs = error.outputs if isinstance(error, ContractError) else None
    factory = tables.factory(design.outputs if design else outputs)
    if faults or market is None or design is None:
        currencies.settle(findings.currencies, faults)
        raise _refusal(faults)

    factory, design = with_sharing(factory, design, settings, path.name, findings)
    name, market = settings.name or path.parent.name, _with_parts_of(factory, market)
    if settings.current:
        case = Case(name, path, settings.products, design, market, factory, "")
        market = with_current(case, path.parent / settings.current, findings)
    currency = currencies.settle(findings.currencies, faults)
    if faults := faults or _line_faults(market, factory, settings, path.name):
        raise _refusal(faults)

    survey, sizes = market.survey, settings.products
    assert survey is not None
    if market.falling_price or market.exponent != 1 or market.today_shares:
        market = with_partworths(market, survey)
    strays = overshoots(market, Path(settings.partworths or "").name)
    monotone = None
    if strays:
        monotone = with_partworths(replace(market, interpolation="monotone"), survey)
    digest = fingerprint(settings.name, sizes, design.digest, design.variables, market, factory)
    doubts = (*warnings, *_doubts(market, factory, path.name), *strays)
    return Case(name, path, sizes, design, market, factory, digest, doubts, monotone, currency)


def _line_faults(market: Market, factory: Factory, settings: Settings, file: str) -> list[str]:
    """Return the faults that show only once every table has been read."""
    slots = len(market.current) + settings.products[-1]
    faults = [f"{file}: {cause}" for cause in oversizes(slots, market, factory)]
    if not market.current and not settings.products[0]:
        faults.append(f"{place(file, 'line.products')}: {_NO_PRODUCT}")
    tables = (Path(table).name for table in (settings.current, settings.competitors) if table)
    check_enough_products(market, settings, file, faults)
    return faults + share_faults(market, " and ".join(tables))


def _refusal(faults: list[str]) -> InputError:
    if (more := len(faults) - _FAULTS_LISTED) > 0:
        return InputError(*faults[:_FAULTS_LISTED], f"... and {more:,} more faults.")
    return InputError(*faults)


def _with_parts_of(factory: Factory, market: Market) -> Market:
    """Spell the parts that levels need as the factory does, which follows the design."""
    names = {normalise(part.name): part.name for part in factory.parts}
    levels = (replace(x, part=x.part and names[normalise(x.part)]) for x in market.chosen)
    return replace(market, chosen=tuple(levels))


def _doubts(market: Market, factory: Factory, file: str) -> Iterator[str]:
    annuities = any(machine.life_years for machine in factory.machines)
    if factory.discount_rate and not (annuities or market.scenarios[-1].period):
        yield (
            f"{place(file, 'factory.discount_rate')}: it has no effect without "
            "machine_life_years, so machines are paid in full in one period."
        )
    if market.chosen and not (
        factory.parts or factory.unit_cost or any(x.cost for x in market.chosen)
    ):
        yield f"{file}: nothing has a cost, so the profit is all of the revenue. Type in the costs."


def _case_file(path: str | Path | None) -> Path:
    path = example_folder("scale") if path is None else Path(path)
    if path.is_dir():
        if not (path / "case.toml").exists():
            raise InputError(f"{path}: the folder has no case.toml. `atc-mdao init` writes one.")
        path = path / "case.toml"
    elif not path.exists():
        raise InputError(f"{path}: no such file or folder.")
    elif path.suffix.lower() in (".csv", ".xlsx", ".py", ".json"):
        raise InputError(f"{path}: expected a case's folder or its case.toml.")
    return path.parent.resolve() / path.name
