"""Analytical target cascading for OpenMDAO, and product line planning built on it."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

# In a checkout, components/, groups/ and cases/ sit beside this package instead of inside it.
_root = Path(__file__).resolve().parent.parent
if not (_root / "atc_mdao" / "components").is_dir() and (_root / "pyproject.toml").is_file():
    __path__[:] = [str(_root / "atc_mdao"), str(_root)]

# The public names, by module. They load on first use, which keeps OpenMDAO off the start-up path.
_EXPORTS = {
    "coordination": "ATCDriver Hierarchy ATCResult Outcome Progress Method CoordinationState Sweep "
    "AlternatingDirections AugmentedLagrangian QuadraticPenalty",
    "errors": "InputError WorkerError",
    "planning.examples": "init_case",
    "planning.loading": "load_case",
    "planning.product_line": "ProductLine",
    "planning.study": "Study plan_line",
    "results.history": "History read_history",
    "results.report": "write_report",
    "solving": "solve evaluate",
    "survey.fit": "fit_survey",
    "survey.result": "SurveyFit",
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names.split()}

if TYPE_CHECKING:
    from atc_mdao.coordination import *  # noqa: F403
    from atc_mdao.errors import InputError as InputError
    from atc_mdao.errors import WorkerError as WorkerError
    from atc_mdao.planning.examples import init_case as init_case
    from atc_mdao.planning.loading import load_case as load_case
    from atc_mdao.planning.product_line import ProductLine as ProductLine
    from atc_mdao.planning.study import Study as Study
    from atc_mdao.planning.study import plan_line as plan_line
    from atc_mdao.results.history import History as History
    from atc_mdao.results.history import read_history as read_history
    from atc_mdao.results.report import write_report as write_report
    from atc_mdao.solving import evaluate as evaluate
    from atc_mdao.solving import solve as solve
    from atc_mdao.survey.fit import fit_survey as fit_survey
    from atc_mdao.survey.result import SurveyFit as SurveyFit
else:
    __all__ = list(_MODULES)
    __dir__ = __all__.copy

    def __getattr__(name):
        if name not in _MODULES:
            raise AttributeError(f"module 'atc_mdao' has no attribute {name!r}")
        return getattr(import_module(f"atc_mdao.{_MODULES[name]}"), name)
