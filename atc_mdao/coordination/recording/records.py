"""What the driver writes, as JSON, in the message of each recorded case."""

import json
from collections.abc import Iterable, Mapping
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from atc_mdao.coordination.model.layout import Layout
from atc_mdao.errors import InputError

FORMAT = 1


def fingerprint(parts: Iterable[Any]) -> str:
    """Return a short digest of text, numbers and arrays."""
    digest = sha256()
    for part in parts:
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return digest.hexdigest()[:16]


def describe_hierarchy(layout: Layout) -> dict[str, Any]:
    """Return the solving order and the links. The first case of each run holds them."""
    links = {
        link.name: {
            "units": link.units,
            **{
                role: {"variable": end.variable, "indices": end.indices.tolist()}
                for role, end in (("target", link.target), ("response", link.response))
            },
        }
        for link in layout.links
    }
    return {"rounds": layout.rounds, "links": links}


def write_details(details: Mapping[str, Any]) -> str:
    """Return a case's message."""
    return json.dumps({"format": FORMAT, **details})


def read_details(message: str, path: Path) -> dict[str, Any]:
    """Return the details in the message of a case from the file ``path``."""
    try:
        details = json.loads(message)
        version = details["format"]
    except (ValueError, TypeError, KeyError):
        raise InputError(f"{path}: these cases were not recorded by ATCDriver.") from None
    if version > FORMAT:
        raise InputError(f"{path}: recorded in format {version}. Upgrade atc-mdao to read it.")
    return dict(details)
