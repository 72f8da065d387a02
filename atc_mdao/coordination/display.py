"""What a run prints under the option ``disp``."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from atc_mdao.coordination.outcome import Progress

_REFRESH_SECONDS = 0.5
# Blanks the line of the live count.
_ERASE = "\r" + " " * 50 + "\r"


class Display:
    """A line for each iteration and, on a terminal, a live count of the calls within one."""

    def __init__(self, is_on: bool) -> None:
        self._is_on = is_on
        self._erase = _ERASE if is_on and sys.stdout is not None and sys.stdout.isatty() else ""
        self._has_header = False

    def say(self, message: str) -> None:
        self._print(f"ATCDriver: {message}")

    def show(self, progress: Progress, calls: int) -> None:
        if not self._has_header:
            node = "" if progress.node is None else "   node"
            self._print(f"iteration       objective  violation        gap      calls{node}")
            self._has_header = True
        node = "" if progress.node is None else f" {progress.node:6d}"
        self._print(
            f"{progress.iteration:9d} {progress.objective:15.8g} {progress.violation:10.1e} "
            f"{progress.gap:10.1e} {calls:10d}{node}"
        )

    @contextmanager
    def counting(self, calls: Callable[[], int]) -> Iterator[None]:
        """Within this, keep ``calls()`` and the time on a terminal's last line."""
        stream, began, has_ended = sys.stdout, time.monotonic(), threading.Event()

        def refresh() -> None:
            while not has_ended.wait(_REFRESH_SECONDS):
                count = f"{calls():,} calls, {time.monotonic() - began:,.0f} s"
                print(self._erase + count, end="\r", file=stream, flush=True)

        thread = threading.Thread(target=refresh, daemon=True)
        if self._erase:
            thread.start()
        try:
            yield
        finally:
            has_ended.set()
            if self._erase:
                thread.join()

    def _print(self, line: str) -> None:
        if self._is_on:
            print(self._erase + line, flush=True)
