"""Read which parts products share."""

from dataclasses import replace

from atc_mdao.errors import suggestion
from atc_mdao.planning.case import DesignPlugin, Factory
from atc_mdao.planning.loading.findings import Findings
from atc_mdao.planning.loading.limits import MAX_PRODUCTS_CHOOSING
from atc_mdao.planning.loading.settings import CHOOSE, Settings, place
from atc_mdao.tables.reader import normalise


def with_sharing(
    factory: Factory, design: DesignPlugin, settings: Settings, file: str, findings: Findings
) -> tuple[Factory, DesignPlugin]:
    """Return the factory with its shared parts, and the plugin with their variables by name.

    Without a design, products have nothing to differ in, so any part can be shared.
    """
    asked, key = settings.shared_parts or (), place(file, "line.shared_parts")
    parts, faults = {normalise(part.name): part.name for part in factory.parts}, findings.faults
    defined = [name for name in parts if name in design.part_variables or design.build is None]
    example = 'as in part_variables = {"lid": ["width"]}, with an empty list if none do'
    if asked == CHOOSE:
        findings.warnings += [
            f"{key}: the design's part_variables has {name!r}, which is no part of the case."
            + suggestion(name, parts.values())
            for name in design.part_variables
            if name not in parts
        ]
        if not parts:
            faults.append(f"{key}: there is no parts table under [factory].")
        elif not defined:
            faults.append(
                f"{key}: no part can be shared. The design must say which variables define "
                f"each, {example}."
            )
        if settings.products[-1] > MAX_PRODUCTS_CHOOSING:
            faults.append(f'{key}: "{CHOOSE}" takes at most {MAX_PRODUCTS_CHOOSING} products.')
    for name in () if asked == CHOOSE else asked:
        if normalise(name) not in parts:
            faults.append(f"{key}: there is no part {name!r}.{suggestion(name, parts.values())}")
        elif normalise(name) not in defined:
            faults.append(
                f"{key}: the design must say which variables define the {name}, {example}."
            )
    shared = [name for name in defined if asked == CHOOSE or name in map(normalise, asked)]
    variables = {parts[name]: design.part_variables.get(name, ()) for name in shared}
    factory = replace(factory, shared_parts=tuple(variables), choose_sharing=asked == CHOOSE)
    return factory, replace(design, part_variables=variables)
