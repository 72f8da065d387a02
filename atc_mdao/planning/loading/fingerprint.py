"""A digest of what a case says, whatever its folder and however its files were saved."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass

import numpy as np


def fingerprint(*content: object) -> str:
    """Return a digest of nested dataclasses, mappings, sequences, arrays and plain values."""
    digest = hashlib.sha256()
    for piece in _pieces(content):
        digest.update(piece + b"\0")
    return digest.hexdigest()


def _pieces(value: object) -> Iterator[bytes]:
    if is_dataclass(value):
        # Keyword-only fields are later additions. Unless they are set, stored runs must resume.
        content = {}
        for field in fields(value):
            entry = getattr(value, field.name)
            if field.compare and not (field.kw_only and repr(entry) == repr(field.default)):
                content[field.name] = entry
        yield from _pieces(content)
    elif isinstance(value, Mapping):
        yield from _pieces(list(value.items()))
    elif isinstance(value, list | tuple):
        yield b"["
        for item in value:
            yield from _pieces(item)
        yield b"]"
    elif isinstance(value, np.ndarray):
        # Computed utilities differ in their last bits from one processor to another.
        yield repr(value.shape).encode() + (value.round(10) + 0.0).astype("<f8").tobytes()
    else:
        yield repr(value).encode()
