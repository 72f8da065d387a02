"""Turn what a design plugin's components raise into a failed design, or into one clear line."""

from collections.abc import Callable
from functools import partial, wraps
from pathlib import Path

import openmdao.api as om
from openmdao.core.component import Component

from atc_mdao.errors import PluginError
from atc_mdao.planning.plugin.source import describe_failure

_VALUES = ("compute", "apply_nonlinear", "solve_nonlinear")
_PARTIALS = ("compute_partials", "compute_jacvec_product", "linearize", "apply_linear")


def guarded(build: Callable[[], om.Group], spec: str, path: Path | None) -> om.Group:
    """Build a plugin for which a ValueError is a failed design, and any other error is fatal.

    The Group must be set up itself, and not copied.
    """
    group = build()
    configure_first = group.configure

    def configure() -> None:
        configure_first()
        for component in group.system_iter(typ=(om.ExplicitComponent, om.ImplicitComponent)):
            _guard(component, partial(describe_failure, spec, path, "failed"))

    group.configure = configure
    return group


def _guard(component: Component, describe: Callable[[BaseException], str]) -> None:
    # Partials that have once refused a design are tried with every later run, so that the
    # optimisers back off from such designs as they do from those that cannot be computed.
    refusing: Callable[[], None] | None = None

    def wrap(name: str, method: Callable[..., None]) -> Callable[..., None]:
        @wraps(method)
        def call(*arguments: object, **options: object) -> None:
            nonlocal refusing
            try:
                method(*arguments, **options)
                if refusing and name in _VALUES and not component.under_complex_step:
                    refusing()
            except (om.AnalysisError, ArithmeticError):
                raise
            except ValueError as error:
                if name in ("compute_partials", "linearize"):
                    refusing = partial(method, *arguments, **options)
                raise om.AnalysisError(describe(error)) from error
            except (Exception, SystemExit) as error:
                raise PluginError(describe(error)) from error

        return call

    for name in (*_VALUES, *_PARTIALS):
        if hasattr(component, name) and name not in vars(component):
            setattr(component, name, wrap(name, getattr(component, name)))
