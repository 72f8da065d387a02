"""Every use of OpenMDAO's private API, and every difference between its versions."""

from openmdao.core.component import Component
from openmdao.core.driver import Driver, DriverResult
from openmdao.core.system import System

from atc_mdao.coordination.openmdao_compat.bases import *
from atc_mdao.coordination.openmdao_compat.copies import *
from atc_mdao.coordination.openmdao_compat.declarations import *
from atc_mdao.coordination.openmdao_compat.partials import *
from atc_mdao.coordination.openmdao_compat.reading import *
from atc_mdao.coordination.openmdao_compat.running import *
from atc_mdao.coordination.openmdao_compat.views import *
