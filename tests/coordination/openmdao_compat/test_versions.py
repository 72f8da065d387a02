"""The guard on OpenMDAO's private API."""

import openmdao.api as om
import pytest

from atc_mdao import InputError
from atc_mdao.coordination.openmdao_compat import DriverBase, GroupBase, versions

check = versions.check_openmdao.__wrapped__


def test_a_newer_version_gives_a_warning(monkeypatch):
    monkeypatch.setattr(versions, "VERSION", (4, 0))
    with pytest.warns(om.OpenMDAOWarning, match="not tested with"):
        check(DriverBase, GroupBase)


def test_a_hook_that_is_gone_is_named(monkeypatch):
    monkeypatch.delattr(om.Group, "_setup_auto_ivcs")
    with pytest.raises(InputError, match=r"has no Group\._setup_auto_ivcs, which"):
        check(DriverBase, GroupBase)
