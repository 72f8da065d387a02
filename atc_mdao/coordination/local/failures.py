"""Tells an analysis that fails at one point from a bug in the model."""

import math
import traceback

import numpy as np
import openmdao.api as om
from openmdao.components.interp_util.outofbounds_error import OutOfBoundsError

_NUMERICAL = (om.AnalysisError, OutOfBoundsError, ArithmeticError, np.linalg.LinAlgError)
# These report a singular matrix or a NaN with a plain ValueError or RuntimeError.
_SOLVERS = ("openmdao.solvers.", "scipy.linalg.", "scipy.sparse.linalg.")


def may_be_numerical(error: Exception) -> bool:
    """Say whether an exception may be about the point, so that another point is worth a try.

    A plain ValueError is how math, tables and property libraries refuse a number.
    """
    return any(type(cause) is ValueError for cause in _causes(error)) or is_numerical(error)


def is_numerical(error: Exception) -> bool:
    """Say whether an exception is about the numbers even if every point raises it."""
    return any(
        isinstance(cause, _NUMERICAL)
        or (type(cause) in (ValueError, RuntimeError) and _origin(cause).startswith(_SOLVERS))
        or (type(cause) is ValueError and any(words in str(cause) for words in _math_errors()))
        for cause in _causes(error)
    )


def _causes(error: Exception) -> list[BaseException]:
    """Return the exception, and what it wraps if OpenMDAO raised it, as ExecComp does."""
    wrapped = error.__context__ if _origin(error).startswith("openmdao.") else None
    return [error, wrapped] if wrapped else [error]


def _origin(error: BaseException) -> str:
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    return str(frames[-1].f_globals.get("__name__")) if frames else ""


def _math_errors() -> list[str]:
    """Ask this Python how it words a domain error, since versions differ."""
    wordings = []
    for function in (math.log, math.sqrt, math.acos):
        try:
            function(-2.0)
        except ValueError as error:
            wordings.append(str(error).partition(",")[0])
    return wordings
