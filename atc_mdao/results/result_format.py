"""The shape of ``result.json``, and a check that names whatever does not fit it."""

import json
import math
from collections.abc import Iterator, Mapping
from itertools import chain, islice
from pathlib import Path
from typing import Any

from atc_mdao.errors import InputError
from atc_mdao.results.run_folder import RUNNING

_STATUSES = ("planned", "make nothing", "no plan", RUNNING)
# A damaged file is restored, not corrected by hand, so a few faults are enough.
_MOST_FAULTS = 5
# Sums and products of larger numbers could overflow.
_LARGEST = 1e100

# A shape is a type, a tuple of alternatives, [the shape of each item], or a table of shapes in
# which the key ``str`` stands for any name. Keys that are not listed are let through.
_NUMBERS = {str: float}
_OPENING = {"name": str, "synthetic": bool}
_PRODUCT = {
    **dict.fromkeys(("price", "volume", "demand", "share", "unit_material_cost"), float),
    "characteristics": _NUMBERS,
    "fixed_attributes": {str: (str, float)},
    "levels": {str: str},
    "design": {str: (float, [float])},
}
_MACHINE = {
    "machine": str,
    "count": int,
    "bought": int,
    "investment": float,
    "hours_available": float,
    "hours_by_product": [float],
}
_ACCOUNTS = dict.fromkeys(("revenue", "cost", "profit"), float)
_CURVE = {key: [float] for key in ("levels", "values", "mean", "low", "high")}
_CLOSING = {
    **_ACCOUNTS,
    "message": str,
    "warnings": [str],
    "relaxed_profit": float,
    "costs": _NUMBERS,
    "audit": {"passed": bool, "violations": [str]},
    "products": [_PRODUCT],
    "units": {"characteristics": {str: str}, "design": {str: str}},
    "fleet": [_MACHINE],
    "allocation": [{"product": int, "part": str, "operation": str, "machine": str, "units": float}],
    "stages": [
        {"stage": str, **_ACCOUNTS, "machines": _NUMBERS, "iterations": int, "converged": bool}
    ],
    "limits": [
        {
            "kind": str,
            "product": (int, None),
            "description": str,
            "shadow_price": float,
            "unit": str,
        }
    ],
    "market": {
        "size": float,
        "respondents": int,
        "competitor_shares": _NUMBERS,
        "no_purchase_share": float,
        "curves": {str: _CURVE},
    },
    "optima": [{"profit": float, "products": [{"price": float}]}],
    "fleets": [{"machines": _NUMBERS, "profit": float}],
    "line_sizes": [{"products": int, "profit": float}],
}
_SCENARIO = {"scenario": str, "probability": float, "size": float, **_ACCOUNTS, "volumes": [float]}
# Keys that a stored result may lack: each one's shape, and what stands in for it.
_LATER: dict[str, tuple[Any, Any]] = {
    "competitors": (
        [
            {"product": str, "ours": bool, "levels": {str: str}}
            | dict.fromkeys(("price", "share", "listed_price"), float)
        ],
        [],
    ),
    "periods": (
        [
            {
                "period": (int, str),
                "machines": _NUMBERS,
                "bought": _NUMBERS,
                "scenarios": [_SCENARIO],
            }
        ],
        [],
    ),
    "search": ({"exact": bool, "lines": (int, None)}, {"exact": False, "lines": None}),
    "level_changes": (
        [{"product": int, "attribute": str, "level": str, "profit_change": float}],
        [],
    ),
    "level_changes_exact": (bool, True),
    "shared_parts": ([{"part": str, "products": [int], "saving": float, "appeal_cost": float}], []),
    "fixed_competitors_profit": ((float, None), None),
    "existing_products_profit": ((float, None), None),
    "mean_demand_profit": ((float, None), None),
    "options": ({}, {}),
}
_WORDS: dict[Any, str] = {
    str: "text",
    float: "a number",
    int: "a whole number",
    bool: "true or false",
    list: "a list",
    dict: "an object",
    None: "null",
}


def completed(record: Mapping[str, Any]) -> dict[str, Any]:
    """Return a result with a default for each key that an earlier release did not write."""
    whole = {key: default for key, (_, default) in _LATER.items()} | dict(record)
    if isinstance(products := whole.get("products"), list):
        whole["products"] = [{"levels": {}} | x if isinstance(x, dict) else x for x in products]
    return whole


def check_result(record: Mapping[str, Any], path: Path) -> None:
    """Raise InputError unless a ``completed`` result has everything that the report shows."""
    status = record["status"]
    if status not in _STATUSES:
        raise InputError(f"{path}: status is {status!r}, not one of {', '.join(_STATUSES)}.")
    faults = _misfits(record, _OPENING if status == RUNNING else _OPENING | _CLOSING, "")
    faults = chain(faults, _misfits(record, {key: own[0] for key, own in _LATER.items()}, ""))
    faults = chain(faults, _misfits(record.get("currency", ""), str, "currency"))
    found = list(islice(faults, _MOST_FAULTS))
    if not found and status != RUNNING:
        found = list(islice(_contradictions(record), _MOST_FAULTS))
    if found:
        advice = "Restore the file, or solve again."
        raise InputError(*(f"{path}: {fault}. {advice}" for fault in found))


def _misfits(value: Any, shape: Any, place: str) -> Iterator[str]:
    choices = shape if isinstance(shape, tuple) else (shape,)
    kinds = [type(each) if isinstance(each, list | dict) else each for each in choices]
    fitting = [each for each, kind in zip(choices, kinds, strict=True) if _is(value, kind)]
    if not fitting:
        wanted = " or ".join(_WORDS[kind] for kind in kinds)
        yield f"{place} must be {wanted}, not {json.dumps(value)[:40]}"
    elif isinstance(shape := fitting[0], list):
        for index, item in enumerate(value):
            yield from _misfits(item, shape[0], f"{place}[{index}]")
    elif isinstance(shape, dict):
        for key in value if str in shape else shape:
            inner = f"{place}.{key}".removeprefix(".")
            if key in value:
                yield from _misfits(value[key], shape.get(key, shape.get(str)), inner)
            else:
                yield f"{inner} is missing"


def _is(value: Any, kind: Any) -> bool:
    if kind in (int, float):
        # NaN is let through as a number, since a stage that failed may have no figure.
        number = type(value) in (int, float) and not abs(value) > _LARGEST
        return number and (kind is float or value % 1 == 0)
    return value is None if kind is None else isinstance(value, kind)


def _contradictions(record: Mapping[str, Any]) -> Iterator[str]:
    products, curves = record["products"], record["market"]["curves"]
    yield from (f"{key} must be a number, not NaN" for key in _ACCOUNTS if math.isnan(record[key]))
    if record["status"] == "planned" and not products:
        yield "products is empty, although the status is planned"
    for index, product in enumerate(products):
        for group in ("characteristics", "levels", "design"):
            for name in products[0][group].keys() ^ product[group].keys():
                yield f"only one of products[0] and products[{index}] has {group}.{name}"
    for name in curves.keys() - {"price"}:
        if products and name not in products[0]["characteristics"]:
            yield f"products[0].characteristics.{name} is missing"
    for name, curve in curves.items():
        sizes = {len(curve[key]) for key in ("values", "mean", "low", "high")}
        if len(sizes) > 1 or min(sizes) < 2:
            yield f"the lists of market.curves.{name} must have one length, of two or more"
    for index, machine in enumerate(record["fleet"]):
        if len(machine["hours_by_product"]) != len(products):
            yield f"fleet[{index}].hours_by_product must have a number for each product"
    for key in ("allocation", "limits", "level_changes"):
        for index, row in enumerate(record[key]):
            if row["product"] is not None and not 1 <= row["product"] <= len(products):
                yield f"{key}[{index}].product is {row['product']}, and there is no such product"
