"""The largest table that is read."""

from atc_mdao.errors import InputError

MAX_ROWS = 1_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 20_000_000
MAX_UNPACKED_BYTES = 200_000_000


def check_size(name: str, rows: int, columns: int, cells: int) -> None:
    """Refuse the file called ``name`` if it is past a limit."""
    for count, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (cells, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(f"{name}: more than the limit of {limit:,} {what}.")
