"""Write an editable copy of a case that comes with the package, or a case for a survey."""

import re
from contextlib import ExitStack
from importlib.resources import files
from pathlib import Path

from atc_mdao.errors import InputError, suggestion
from atc_mdao.tables.writer import drafting

# Each example's name, and its folder in the cases package.
EXAMPLES = {"scale": "scale_line", "cool_box": "cool_box", "platform": "cool_box_platform"}

# Reference figures that sit beside a case but are no input to it.
_NOT_INPUT = ("table_6.csv",)
# In a case file, the path of another example's file, and that file's name.
_BORROWED = re.compile(r"\.\./\w+/([\w.]+)")


def example_folder(example: str) -> Path:
    """Return the folder of a built-in case."""
    if example not in EXAMPLES:
        hint = suggestion(example, EXAMPLES) or f" The examples are {', '.join(EXAMPLES)}."
        raise InputError(f"there is no example {example!r}.{hint}")
    return Path(str(files("atc_mdao.cases") / EXAMPLES[example]))


def init_case(
    folder: str | Path, example: str = "scale", partworths: str | Path | None = None
) -> list[Path]:
    """Write a case into ``folder``, which is made if need be, and return the new files.

    It is a copy of a built-in ``example`` or, given a survey's ``partworths``, a case to fill in
    that lists all its attributes and levels.

    Raises
    ------
    InputError
        If any of the files is already there. Nothing is then written.
    """
    folder, given = Path(folder), []
    if partworths is not None:
        # Reading a survey needs libraries that are slow to import.
        from atc_mdao.planning.case_template import template_files
        from atc_mdao.survey.resamples import record_path

        contents = template_files(Path(partworths), folder.resolve().name)
        given = [Path(partworths).resolve(), record_path(Path(partworths)).resolve()]
    else:
        contents = _example_files(example_folder(example))
    # The part-worths may have been fitted into this very folder.
    copies = {folder / name: content for name, content in contents.items()}
    copies = {path: content for path, content in copies.items() if path.resolve() not in given}
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file, not a folder.")
    if taken := [copy.name for copy in copies if copy.exists() or copy.is_symlink()]:
        raise InputError(f"{folder}: it already has {', '.join(taken)}. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    # No file takes its name until all are whole, so a full disk leaves nothing in the way.
    with ExitStack() as stack:
        for copy, content in copies.items():
            stack.enter_context(drafting(copy)).write_bytes(content)
    return list(copies)


def _example_files(folder: Path) -> dict[str, bytes]:
    """Return an example's files by name, with those that it borrows brought into its folder."""
    text = (folder / "case.toml").read_text("utf-8")
    sources = [*folder.iterdir(), *(folder / path[0] for path in _BORROWED.finditer(text))]
    return {
        source.name: source.read_bytes()
        for source in sorted(sources, key=lambda path: path.name)
        if source.suffix in (".toml", ".csv", ".py") and source.name not in _NOT_INPUT
    } | {"case.toml": _BORROWED.sub(r"\1", text).encode()}
