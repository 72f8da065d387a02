"""Analytical target cascading for OpenMDAO, and product line planning built on it."""

from importlib import import_module
from pathlib import Path
from typing import Any

# In a checkout, components/, groups/ and cases/ sit beside this package instead of inside it.
_root = Path(__file__).resolve().parent.parent
if not (_root / "atc_mdao" / "components").is_dir() and (_root / "pyproject.toml").is_file():
    __path__.append(str(_root))

# The public names. They load on first use, which keeps OpenMDAO off the start-up path.
_EXPORTS = {
    "ATCDriver": "coordination",
    "Hierarchy": "coordination",
    "ATCResult": "coordination",
    "Outcome": "coordination",
    "Progress": "coordination",
    "Method": "coordination",
    "CoordinationState": "coordination",
    "Sweep": "coordination",
    "AlternatingDirections": "coordination",
    "AugmentedLagrangian": "coordination",
    "QuadraticPenalty": "coordination",
    "WorkerError": "errors",
    "solve": "solving",
    "ProductLine": "planning.product_line",
    "plan_line": "planning.study",
    "Study": "planning.study",
    "read_history": "results.history",
    "History": "results.history",
    "write_report": "results.report",
    "InputError": "errors",
    "init_case": "planning.examples",
    "load_case": "planning.loading",
    "SurveyFit": "survey.result",
    "fit_survey": "survey.fit",
}

__all__ = list(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module 'atc_mdao' has no attribute {name!r}")
    return getattr(import_module(f"atc_mdao.{_EXPORTS[name]}"), name)


def __dir__() -> list[str]:
    return __all__
