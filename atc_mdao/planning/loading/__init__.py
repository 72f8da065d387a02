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
from atc_mdao.planning.loading.market import overshoots, read_market
from atc_mdao.planning.loading.settings import line_sizes, place, read_settings
from atc_mdao.planning.loading.sharing import with_sharing
from atc_mdao.planning.plugin import ContractError, load_plugin
from atc_mdao.tables import currencies
from atc_mdao.tables.reader import normalise

_FAULTS_LISTED = 200


def load_case(
    path: str | Path | None = None, products: int | tuple[int, int] | None = None
) -> Case:
    """Read and validate a case. This runs its design plugin, which is code.

    Parameters
    ----------
    path
        A case's folder or its ``case.toml``. The default is the built-in scale line.
    products
        The number of products J, or a range (low, high) to try, in place of the file's.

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
            settings["line.products"] = line_sizes(products)
        except ValueError as error:
            faults.append(f"products: {error}")

    tables = FactoryTables(settings, path.parent, findings)
    market = read_market(settings, path, tables.parts, findings)
    design = None if "line.design" in settings else DesignPlugin()
    chosen = dict.fromkeys(level.attribute for level in market.chosen) if market else ()
    outputs, fixed = None, [*(settings.get("line.fixed") or ()), *chosen]
    if spec := settings.get("line.design"):
        made = market.characteristics if market else ()
        try:
            design = load_plugin(spec, path.parent, made, tables.design_outputs(), fixed, warnings)
        except InputError as error:
            faults += error.faults
            outputs = error.outputs if isinstance(error, ContractError) else None
    factory = tables.factory(design.outputs if design else outputs)
    currency = currencies.settle(findings.currencies, faults)
    if not faults and market and design:
        factory, design = with_sharing(factory, design, settings, path.name, findings)
        too_large = oversizes(settings["line.products"][-1], market, factory)
        faults += (f"{path.name}: {cause}" for cause in too_large)
        check_enough_products(market, settings, path.name, faults)
    if faults or market is None or design is None:
        if len(faults) > _FAULTS_LISTED:
            faults[_FAULTS_LISTED:] = [f"... and {len(faults) - _FAULTS_LISTED:,} more faults."]
        raise InputError(*faults)

    market = _with_parts_of(factory, market)
    warnings += _doubts(market, factory, path.name)
    name, sizes = settings.get("name"), settings["line.products"]
    digest = fingerprint(name, sizes, design.digest, design.variables, market, factory)
    name = name or path.parent.name
    monotone = None
    if strays := overshoots(market, Path(settings["market.partworths"]).name):
        settings["market.interpolation"] = "monotone"
        monotone = read_market(settings, path, tables.parts, Findings())
        monotone = monotone and _with_parts_of(factory, monotone)
    doubts = (*warnings, *strays)
    return Case(name, path, sizes, design, market, factory, digest, doubts, monotone, currency)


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
