"""Tells an analysis that fails at one point from a bug in the model."""

import dis
import math
import traceback
from types import FrameType

import numpy as np
import openmdao.api as om

# These report a singular matrix or a NaN with a plain ValueError or RuntimeError.
_SOLVERS = ("openmdao.solvers.", "scipy.linalg.", "scipy.sparse.linalg.")


def is_numerical(error: Exception) -> bool:
    """Say whether an exception is about the numbers, by its type or by where it was raised."""
    if isinstance(error, om.AnalysisError | ArithmeticError | np.linalg.LinAlgError):
        return True
    if type(error) not in (ValueError, RuntimeError) or error.__traceback__ is None:
        return False
    *outer, (frame, _) = traceback.walk_tb(error.__traceback__)
    if frame.f_code.co_name == "asarray_chkfinite" or _module(frame).startswith(_SOLVERS):
        return True
    # ExecComp wraps whatever its expression raises.
    if isinstance(error.__context__, Exception) and _module(frame).startswith("openmdao."):
        return is_numerical(error.__context__)
    last = error.__traceback__
    for _ in outer:
        last = last.tb_next or last
    return type(error) is ValueError and _calls_math(frame, last.tb_lasti)


def _module(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))


def _calls_math(frame: FrameType, place: int) -> bool:
    """Say whether the call at a place in a frame's code names the math module or its functions."""
    steps = list(dis.get_instructions(frame.f_code))
    call = [step for step in steps if step.offset <= place][-1]
    if "CALL" not in call.opname or call.positions is None:
        return False
    begins = call.positions.lineno, call.positions.col_offset
    scope = frame.f_globals | dict(frame.f_locals)
    called = [
        scope.get(step.argval)
        for step in steps
        if step.opname.startswith("LOAD")
        and isinstance(step.argval, str)
        and step.positions is not None
        and (step.positions.lineno, step.positions.col_offset) == begins
    ]
    return any(each is math or getattr(each, "__self__", None) is math for each in called)
