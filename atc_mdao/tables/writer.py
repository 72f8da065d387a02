"""Write CSV files that are safe to open in a spreadsheet."""

import os
import re
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

# A spreadsheet runs a cell that begins like this. An apostrophe in front keeps it text.
_FORMULA = re.compile(r"[\s']*[-=+@＝＋－＠]")
_NEEDS_QUOTES = re.compile(r'[",;|\t\n\r]')


def write_table(path: str | Path, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a UTF-8 CSV file, replacing any old one only when the new one is complete.

    Numbers are written in full, and None and NaN as blanks. Text that a spreadsheet would run
    as a formula gets a leading apostrophe, which `read_table` removes.
    """
    replace_file(Path(path), table_bytes(header, rows))


def table_bytes(header: Iterable[str], rows: Iterable[Iterable[object]]) -> bytes:
    """Return the content of the file that `write_table` writes."""
    text = "".join(",".join(map(_cell, row)) + "\n" for row in (header, *rows))
    # Excel needs the byte-order mark to recognise UTF-8; plain ASCII is more portable without.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def replace_file(path: Path, content: bytes) -> None:
    """Write a file, replacing any old one only when the new one is complete."""
    with drafting(path) as draft:
        draft.write_bytes(content)


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """Yield a file to write, which then takes the place of ``path``. An OSError names ``path``."""
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        yield draft
        os.replace(draft, path)
    except OSError as error:
        if error.filename and Path(error.filename).name != draft.name:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        if draft.exists():
            draft.unlink()


def unguard(text: str) -> str:
    """Remove the apostrophe that keeps a spreadsheet from running ``text``."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _cell(value: object) -> str:
    if value is None or value != value:
        return ""
    text = str(value)
    if not hasattr(value, "__float__") or isinstance(value, str):
        if _FORMULA.match(text):
            text = "'" + text
        if _NEEDS_QUOTES.search(text):
            text = '"' + text.replace('"', '""') + '"'
    return text
