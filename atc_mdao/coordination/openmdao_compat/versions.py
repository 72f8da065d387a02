"""Guards against a version of OpenMDAO whose private API we have not tested."""

import re
import warnings
from functools import cache

import openmdao
import openmdao.api as om

from atc_mdao.errors import InputError

NEWEST_TESTED = (3, 45)
VERSION = tuple(int(number) for number in re.findall(r"\d+", openmdao.__version__)[:2])
# Our base classes' private methods that override none of OpenMDAO's.
_NOT_HOOKS = {"_compute_whole_totals"}


@cache
def check_openmdao(*bases: type) -> None:
    """Warn above the newest version tested, and refuse one that would never call our overrides."""
    advice = f"Install openmdao<{NEWEST_TESTED[0]}.{NEWEST_TESTED[1] + 1}, or upgrade atc-mdao."
    missing = [
        f"{base.__mro__[1].__name__}.{name}"
        for base in bases
        for name, member in vars(base).items()
        if re.match("_[a-z]", name) and callable(member) and name not in _NOT_HOOKS
        if not hasattr(base.__mro__[1], name)
    ]
    if missing:
        raise InputError(
            f"OpenMDAO {openmdao.__version__} has no {', '.join(missing)}, which ATCDriver "
            f"overrides. {advice}"
        )
    if VERSION > NEWEST_TESTED:
        warnings.warn(
            f"atc-mdao uses private parts of OpenMDAO, and is not tested with version "
            f"{openmdao.__version__}. If a run fails: {advice}",
            om.OpenMDAOWarning,
            stacklevel=2,
        )
