"""The populations that other samples of people might have given, and the file that keeps them."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum
from pathlib import Path

import numpy as np

from atc_mdao.tables.text import read_bytes

# So many resamples put each end of a 90% interval within about 5% of its width.
RESAMPLES = 200
_FORMAT = 1
_DECIMALS = 4
# A column's mean and spread identify it to within the rounding of a spreadsheet's copy.
_SAME_COLUMN = 1e-3


class Rows(Enum):
    """What the rows of a part-worth file stand for."""

    RESPONDENTS = "respondents"
    DRAWS = "draws"
    CLASSES = "classes"


@dataclass(frozen=True)
class Resamples:
    """Estimates of a population from other samples, each a mixture of normal tastes.

    A member of component c of resample r has the taste ``means[r, c] + roots[r, c] @ z``, where z
    is standard normal. Latent classes have no spread, and so no ``roots``.
    """

    shares: np.ndarray
    means: np.ndarray
    roots: np.ndarray | None = None

    def populations(
        self, people: int, random: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each resample's tastes and weights: its classes, or about so many people."""
        components, size = self.means.shape[1:]
        pairs = max(people // (2 * components), 2 * size)
        # Mirrored, these scores have exactly a standard normal's mean and covariance.
        scores = np.linalg.qr(random.standard_normal((pairs, size)))[0] * np.sqrt(pairs)
        for index, (shares, means) in enumerate(zip(self.shares, self.means, strict=True)):
            if self.roots is None:
                yield means, shares
                continue
            rotation = np.linalg.qr(random.standard_normal((size, size)))[0]
            offsets = scores @ rotation @ self.roots[index].swapaxes(1, 2)
            tastes = means[:, None] + np.concatenate([offsets, -offsets], axis=1)
            yield tastes.reshape(-1, size), shares.repeat(2 * pairs) / (2 * pairs)


@dataclass(frozen=True)
class FitRecord:
    """What a fit knows that its part-worths do not show.

    ``to_columns`` multiplies a taste, from the right, to give a row of the part-worths.
    """

    rows: Rows
    sample_size: int
    resamples: Resamples
    to_columns: np.ndarray


def record_path(partworths: Path) -> Path:
    """Return where the record of a part-worth file is kept."""
    return partworths.with_name(f"{partworths.stem}.fit.json")


def companion_files(partworths: Path, copy: str) -> dict[str, bytes]:
    """Return, by name, the files that must go with a copy of the part-worths called ``copy``."""
    path = record_path(partworths)
    return {record_path(Path(copy)).name: read_bytes(path)} if path.is_file() else {}


def record_bytes(record: FitRecord, moments: np.ndarray) -> bytes:
    """Return the file of a record. ``moments`` has each part-worth column's mean and spread."""
    roots = record.resamples.roots
    content = {
        "format": _FORMAT,
        "rows": record.rows.value,
        "sample_size": record.sample_size,
        "moments": moments.tolist(),
        "to_columns": record.to_columns.tolist(),
        "shares": record.resamples.shares.tolist(),
        "means": record.resamples.means.round(_DECIMALS).tolist(),
        "roots": None if roots is None else roots.round(_DECIMALS).tolist(),
    }
    return json.dumps(content, separators=(",", ":")).encode()


def read_record(path: Path, moments: np.ndarray) -> FitRecord:
    """Read the record of part-worths whose columns have these ``moments``.

    Columns are matched by their moments, so they may have been renamed, moved or deleted.
    A ValueError says why the record cannot be used.
    """
    try:
        record, stored = _checked(json.loads(read_bytes(path)))
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
        raise ValueError("it is damaged, or from a newer version of atc-mdao") from None
    distances = np.abs(moments[:, None] - stored).max(axis=2)
    if distances.min(axis=1).max() > _SAME_COLUMN:
        raise ValueError("the part-worths have changed since they were fitted")
    return replace(record, to_columns=record.to_columns[:, distances.argmin(axis=1)])


def _checked(content: dict) -> tuple[FitRecord, np.ndarray]:
    """Return a record and its columns' moments, or raise if their shapes or values are wrong."""

    def array(key: str, *shape: int) -> np.ndarray:
        values = np.array(content[key], float).reshape(shape)
        if not (values.size and np.isfinite(values).all()):
            raise ValueError(key)
        return values

    moments = array("moments", -1, 2)
    to_columns = array("to_columns", -1, len(moments))
    shares = array("shares", len(content["shares"]), -1)
    means = array("means", *shares.shape, len(to_columns))
    roots = None if content["roots"] is None else array("roots", *means.shape, len(to_columns))
    if content["format"] > _FORMAT or shares.min() < 0 or not np.allclose(shares.sum(axis=1), 1):
        raise ValueError("format or shares")
    resamples = Resamples(shares, means, roots)
    record = FitRecord(Rows(content["rows"]), int(content["sample_size"]), resamples, to_columns)
    return record, moments
