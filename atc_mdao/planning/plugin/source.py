"""Find the code that a case's ``design`` names: an entry point, a module or a file."""

import hashlib
import inspect
import sys
import traceback
from dataclasses import dataclass
from importlib import import_module, invalidate_caches
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from atc_mdao.errors import InputError, suggestion
from atc_mdao.tables.text import read_text

ENTRY_POINTS = "atc_mdao.designs"
# A run must still resume after an upgrade, so these change only when the model's numbers do.
_OWN_DIGESTS = {("atc_mdao.groups.scale", "Scale"): "b45d71809fa95888"}


@dataclass(frozen=True)
class PluginSource:
    """A picklable reference to a plugin's class. Calling it makes an instance.

    A file plugin carries its ``path`` and ``text``, so that another process runs the same code.
    ``digest`` follows the code's text and not its place.
    """

    module: str
    attribute: str
    digest: str
    path: Path | None = None
    text: str = ""

    def __call__(self) -> Any:
        if self.path is None:
            target: Any = import_module(self.module)
        else:
            target = sys.modules.get(self.module) or _run_file(self.module, self.path, self.text)[0]
        for name in self.attribute.split("."):
            target = getattr(target, name)
        return target()


def find_source(spec: str, folder: Path) -> PluginSource:
    """Import ``spec``, in which a file's path starts from ``folder``, or raise InputError."""
    where, colon, attribute = (piece.strip() for piece in spec.rpartition(":"))
    if spec.lower().endswith(".py") or (colon and not (where and attribute)):
        raise InputError(f'design {spec!r}: name the file and the class, as in "design.py:Box".')
    if not colon:
        installed = {entry.name: entry for entry in entry_points(group=ENTRY_POINTS)}
        if (entry := installed.get(spec) or installed.get(spec.lower())) is None:
            raise InputError(
                f"design {spec!r}: no such plugin is installed.{suggestion(spec, installed)} "
                f"Name one of {', '.join(sorted(installed))}, or file.py:Class, or module:Class."
            )
        where, attribute = entry.module, entry.attr

    path = (folder / where).resolve() if where.lower().endswith(".py") else None
    text = read_text(path) if path else ""
    try:
        if path:
            module, texts = _run_file(f"_atc_mdao_plugin_{_hash(str(path), text)}", path, text)
        else:
            module = import_module(where)
            texts = [where, _text_of(module)]
    except (Exception, SystemExit) as error:
        raise InputError(describe_failure(spec, path, "cannot be imported", error)) from None
    if not hasattr(module, attribute.partition(".")[0]):
        hint = suggestion(attribute, vars(module))
        raise InputError(f"design {spec!r}: {where} has no {attribute!r}.{hint}")
    digest = _OWN_DIGESTS.get((where, attribute)) or _hash(attribute, *texts)
    return PluginSource(module.__name__, attribute, digest, path, text)


def describe_failure(spec: str, path: Path | None, what: str, error: BaseException) -> str:
    """Put an error from a plugin's code in one line, at its last place in the file ``path``."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(path)]
    cause = " ".join(str(error).split())
    if isinstance(error, SyntaxError) and error.filename == str(path):
        lines, cause = [error.lineno], error.msg
    place = f"{path.name}, line {lines[-1]}: the design" if path and lines else f"design {spec!r}"
    return f"{place} {what}: {type(error).__name__}: {cause}".removesuffix(": ")


def _run_file(name: str, path: Path, text: str) -> tuple[ModuleType, list[str]]:
    """Run a file as the module ``name``. Return it, with its text and that of its neighbours."""
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    before = set(sys.modules)
    wrote_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    sys.path.insert(0, str(path.parent))
    invalidate_caches()
    try:
        exec(compile(text, str(path), "exec", dont_inherit=True), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    finally:
        sys.path.remove(str(path.parent))
        sys.dont_write_bytecode = wrote_bytecode
        # Forgetting the neighbours lets two cases each have a helpers.py, and makes cloudpickle
        # send their code to a worker, which could not import it.
        imported = sorted(set(sys.modules) - before)
        local = [other for other in imported if _is_beside(other, path)]
        neighbours = [sys.modules.pop(other) for other in local]
    cloudpickle.register_pickle_by_value(module)
    return module, [text, *map(_text_of, neighbours)]


def _is_beside(name: str, path: Path) -> bool:
    """Tell whether the module ``name`` was found in the folder of ``path``."""
    top = sys.modules.get(name.partition(".")[0])
    places = list(getattr(top, "__path__", ())) or [getattr(top, "__file__", None) or ""]
    return name.partition(".")[0] != "atc_mdao" and Path(places[0]).parent == path.parent


def _text_of(module: ModuleType) -> str:
    try:
        return Path(inspect.getfile(module)).read_text(encoding="utf-8-sig", errors="replace")
    except (OSError, TypeError):
        return ""


def _hash(*texts: str) -> str:
    return hashlib.sha256("\0".join(texts).encode(errors="replace")).hexdigest()[:16]
