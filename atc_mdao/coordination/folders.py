"""Keeps codes that talk through files from running at once in one folder.

Python's audit events tell of each file that a task overwrites and each program that it starts,
whatever kind of component does so. The task locks its first such file and then the program's
folder, always in that order, and holds both to its end.
"""

import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable
from contextlib import ExitStack, chdir
from dataclasses import dataclass, field
from functools import cache, partial
from hashlib import sha256
from multiprocessing.util import Finalize
from pathlib import Path
from typing import Any, TypeVar

import openmdao.api as om
from filelock import FileLock

from atc_mdao.coordination import openmdao_compat as compat

R = TypeVar("R")

# A working folder with more than this is not copied for each worker.
_MOST_BYTES, _MOST_FILES = 200 * 2**20, 5000
# For each event that starts a program, the place of its working folder among the arguments.
_PROGRAM_EVENTS = {"subprocess.Popen": slice(2, 3), "os.system": slice(0)}
_this_thread = threading.local()


@dataclass
class _Turn:
    """The locks of one task, and the first file that it has overwritten."""

    locks: ExitStack = field(default_factory=ExitStack)
    file: Path | None = None


def uses_only_named_files(components: Iterable[compat.Component]) -> bool:
    """Say whether there are external codes, and all declare their files, in the working folder."""
    codes = [
        component.options
        for component in components
        if isinstance(component, om.ExternalCodeComp | om.ExternalCodeImplicitComp)
    ]
    for options in codes:
        files = [*options["external_input_files"], *options["external_output_files"]]
        command = str(options["command"] if "command" in options else options["command_apply"])
        if not files or any(Path(file).parent != Path() for file in files) or ".." in command:
            return False
    return bool(codes)


def in_turn(argument: object, function: Callable[..., R], caller: int | None, *more: object) -> R:
    """Return ``function(argument, *more)``, which waits for the files and the folder that it uses.

    If ``caller`` is the id of another process, this one works in its own copy of the folder.
    """
    _install_hook()
    turn = _Turn()
    with turn.locks:
        if (
            caller not in (None, os.getpid())
            and threading.current_thread() is threading.main_thread()
        ):
            turn.locks.enter_context(chdir(_copy_of(Path.cwd(), caller)))
        outer, _this_thread.turn = getattr(_this_thread, "turn", None), turn
        try:
            return function(argument, *more)
        finally:
            _this_thread.turn = outer


@cache
def _install_hook() -> None:
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" and event not in _PROGRAM_EVENTS:
        return
    turn: _Turn | None = getattr(_this_thread, "turn", None)
    if turn is None:
        return
    if event in _PROGRAM_EVENTS:
        _this_thread.turn = None
        given = [os.fsdecode(folder) for folder in arguments[_PROGRAM_EVENTS[event]] if folder]
        _lock(turn, Path(*given) if given or not turn.file else turn.file.parent)
        return
    name, _, flags = arguments
    if flags & os.O_TRUNC and not turn.file and not isinstance(name, int) and name != os.devnull:
        turn.file = Path(os.fsdecode(name)).absolute()
        _lock(turn, turn.file)


def _lock(turn: _Turn, path: Path) -> None:
    # Workers on other machines may share the working folder, but not the temporary one.
    is_shared = path.absolute().is_relative_to(Path.cwd()) and os.access(".", os.W_OK)
    folder = Path(".atc-mdao-locks").absolute() if is_shared else Path(tempfile.gettempdir())
    name = sha256(os.fsencode(path.resolve())).hexdigest()[:16]
    turn.locks.enter_context(FileLock(folder / f"atc-mdao-{name}.lock"))


@cache
def _copy_of(folder: Path, _caller: int) -> Path:
    """Return this process's copy of a folder, or the folder if it is too large."""
    size = 0
    for count, path in enumerate(folder.rglob("*")):
        size += path.lstat().st_size if path.exists() else 0
        if count > _MOST_FILES or size > _MOST_BYTES:
            return folder
    copy = Path(tempfile.mkdtemp(prefix="atc-mdao-"))
    # Unlike atexit, this also runs when a worker process ends.
    Finalize(None, partial(shutil.rmtree, copy, ignore_errors=True), exitpriority=0)
    try:
        shutil.copytree(folder, copy, dirs_exist_ok=True)
    except OSError:
        return folder
    return copy
