"""Every use of OpenMDAO's private API, and every difference between its versions."""

from openmdao.core.component import Component
from openmdao.core.driver import Driver, DriverResult
from openmdao.core.system import System

from atc_mdao.coordination.openmdao_compat.bases import SEVERAL_RANKS, DriverBase, GroupBase
from atc_mdao.coordination.openmdao_compat.copies import (
    LastingSettings,
    ProblemSettings,
    copy_for_setup,
    drop_promotions,
    drop_recorders,
    has_been_set_up,
    lasting_settings,
    pickled,
    plain_options,
    private_problem,
    set_options,
    take_settings,
    whole_copy,
)
from atc_mdao.coordination.openmdao_compat.declarations import (
    Declarations,
    Declared,
    connections,
    conversion,
    declare,
    declared_constraints,
    declared_design_vars,
    declared_objectives,
    declared_outputs,
    downstream,
    drop_constraints,
    drop_objectives,
    inner_declarations,
    is_automatic,
    outer_name,
    output_metadata,
    own_declarations,
    own_input_defaults,
    set_bounds,
)
from atc_mdao.coordination.openmdao_compat.partials import (
    Partials,
    Reading,
    components_of,
    count_partials,
    declared_mode,
    readings,
    variables_of,
)
from atc_mdao.coordination.openmdao_compat.reading import PlainCase, read_cases
from atc_mdao.coordination.openmdao_compat.running import (
    adopt_cases,
    approximates_totals,
    computes_partials,
    is_approximated,
    is_differenced,
    is_open,
    ranks_held,
    solves_itself,
    transfer,
)
from atc_mdao.coordination.openmdao_compat.views import (
    discrete_names,
    discrete_outputs,
    has_derivatives,
    keep_solver,
    sources_of,
    user_names,
    view_of,
)
