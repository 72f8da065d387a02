"""Read a case folder into a validated `Case`, reporting every fault at once."""

from pathlib import Path

from atc_mdao.errors import InputError
from atc_mdao.planning.case import Case
from atc_mdao.planning.examples import example_folder
from atc_mdao.planning.loading.factory import FactoryTables
from atc_mdao.planning.loading.findings import Findings
from atc_mdao.planning.loading.fingerprint import fingerprint
from atc_mdao.planning.loading.market import overshoots, read_market
from atc_mdao.planning.loading.settings import line_sizes, place, read_settings
from atc_mdao.planning.plugin import ContractError, load_plugin
from atc_mdao.tables import currencies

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

    market = read_market(settings, path, findings)
    tables = FactoryTables(settings, path.parent, findings)
    design, outputs, fixed = None, None, list(settings.get("line.fixed") or ())
    if spec := settings.get("line.design"):
        made = market.characteristics if market else ()
        try:
            design = load_plugin(spec, path.parent, made, tables.design_outputs(), fixed, warnings)
        except InputError as error:
            faults += error.faults
            outputs = error.outputs if isinstance(error, ContractError) else None
    factory = tables.factory(design.outputs if design else outputs)
    currency = currencies.settle(findings.currencies, faults)
    if faults or market is None or design is None:
        if len(faults) > _FAULTS_LISTED:
            faults[_FAULTS_LISTED:] = [f"... and {len(faults) - _FAULTS_LISTED:,} more faults."]
        raise InputError(*faults)

    if factory.discount_rate and all(machine.life_years is None for machine in factory.machines):
        warnings.append(
            f"{place(path.name, 'factory.discount_rate')}: it has no effect without "
            "machine_life_years, so machines are paid in full in one period."
        )
    name, sizes = settings.get("name"), settings["line.products"]
    digest = fingerprint(name, sizes, design.digest, design.variables, market, factory)
    name = name or path.parent.name
    monotone = None
    if strays := overshoots(market, Path(settings["market.partworths"]).name):
        monotone = read_market(settings | {"market.interpolation": "monotone"}, path, Findings())
    doubts = (*warnings, *strays)
    return Case(name, path, sizes, design, market, factory, digest, doubts, monotone, currency)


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
