"""Declares and checks the driver's options."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from numbers import Integral, Real
from os import PathLike

import openmdao.api as om

from atc_mdao.coordination import openmdao_compat as compat
from atc_mdao.coordination.methods.admm import AlternatingDirections
from atc_mdao.errors import InputError
from atc_mdao.parallel import check_workers

# Rounding allows no tighter tolerance, and a looser one says nothing.
_TIGHTEST, _LOOSEST = 1e-10, 0.1


def declare_options(options: om.OptionsDictionary) -> None:
    """Declare them all. ``ATCDriver``'s docstring describes them."""

    def declare(
        name: str, default: object, is_valid: Callable[[object], bool], kind: str, **more: bool
    ) -> None:
        def check(_name: str, given: object) -> None:
            if not (given is default or is_valid(given)):
                raise InputError(f"The option {name!r} must be {kind}, not {given!r}.")

        options.declare(name, default, check_valid=check, desc=f"Takes {kind}.", **more)

    parts = "a number of parts, a list of subsystems' paths, or such lists by each part's name"
    declare("partition", None, _is_partition, parts)
    declare("optimizers", {}, _are_drivers, "Driver instances by part", recordable=False)
    declare("integers", (), _are_names, "a list of names")
    declare("choices", {}, _is_by_name, "a dict of each name's allowed values")
    declare("noise", None, _is_noise, "a relative error from 0 to below 1, or such errors by part")
    for name in ("max_evaluations", "max_seconds", "tol"):
        declare(name, None, _is_positive, "a positive number")
    method = "an object with update(state, sweep)"
    declare("method", AlternatingDirections(), _is_method, method, recordable=False)
    declare("callback", None, callable, "a function of one Progress", recordable=False)
    options.declare("workers", 1, check_valid=_check_workers, recordable=False)
    options.declare("resume", False, types=(bool, str, PathLike), recordable=False)
    options.declare("tolerance", 1e-6, lower=_TIGHTEST, upper=_LOOSEST)
    options.declare("max_iterations", 500, types=int, lower=1)
    options.declare("maxiter", None, types=Real, lower=0)
    options.declare("max_nodes", 1000, types=int, lower=1)
    options.declare("threads", 1, types=int, lower=1)
    options.declare("stage", "", types=str)
    options.declare("disp", True, types=(bool, int))
    options.declare("singular_jac_behavior", None, values=("warn", "error", "ignore"))


def tolerance_of(options: om.OptionsDictionary) -> float:
    """Return ``tolerance``, or ``tol`` if a script for another driver has set that."""
    if options["tol"] is None:
        return float(options["tolerance"])
    return min(max(float(options["tol"]), _TIGHTEST), _LOOSEST)


def max_iterations_of(options: om.OptionsDictionary) -> int:
    """Return ``max_iterations``, or ``maxiter`` if a script for another driver has set that."""
    if options["maxiter"] is None:
        return int(options["max_iterations"])
    return max(int(options["maxiter"]), 1)


def _is_positive(given: object) -> bool:
    return isinstance(given, Real) and not isinstance(given, bool) and float(given) > 0


def _is_by_name(given: object, is_valid: Callable[[object], bool] = lambda _: True) -> bool:
    return (
        isinstance(given, Mapping)
        and _are_names(list(given))
        and all(map(is_valid, given.values()))
    )


def _are_names(given: object) -> bool:
    return isinstance(given, list | tuple | set) and all(isinstance(x, str) and x for x in given)


def _are_paths(given: object) -> bool:
    return bool(_are_names(given) and given) and not isinstance(given, set)


def _are_drivers(given: object) -> bool:
    return _is_by_name(given, lambda driver: isinstance(driver, compat.Driver))


def _is_partition(given: object) -> bool:
    if isinstance(given, Mapping):
        return bool(given) and _is_by_name(given, lambda x: _are_paths(x) or _are_paths([x]))
    return _is_positive(given) if isinstance(given, Integral) else _are_paths(given)


def _is_noise(given: object) -> bool:
    levels = given.values() if isinstance(given, Mapping) else [given]
    return all(isinstance(level, Real) and 0 <= float(level) < 1 for level in levels)


def _is_method(given: object) -> bool:
    return not isinstance(given, type) and callable(getattr(given, "update", None))


def _check_workers(_name: str, workers: object) -> None:
    if not _is_by_name(workers, lambda executor: isinstance(executor, Executor)):
        check_workers(workers)
    # Refuse now, since such a Problem waits for the other ranks as soon as it is made.
    if workers == "mpi" and compat.ranks_held() > 1:
        raise InputError(compat.SEVERAL_RANKS)
