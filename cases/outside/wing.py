"""OpenAeroStruct: one wing, on the planform of NASA's Common Research Model, at two flight points.

A rigid wing is twisted for the least drag at two lift coefficients. A flexible one also sizes its
spar, for the least fuel in cruise with the strength for a pull-up of 2.5 g. Run this to solve the
flexible wing with a part for each point. Each part runs the geometry, so no mesh is linked.
"""

from typing import Any

import numpy as np
import openmdao.api as om
from openaerostruct.aerodynamics.aero_groups import AeroPoint
from openaerostruct.geometry.geometry_group import Geometry
from openaerostruct.integration.aerostruct_groups import AerostructGeometry, AerostructPoint
from openaerostruct.meshing.mesh_generator import generate_mesh

from atc_mdao import ATCDriver, Hierarchy

PARTS = ["cruise", "off_design"]
CONTROL_POINTS = 3
# The rigid wing's lift coefficients, and the flexible wing's air densities and load factors.
LIFTS = {"cruise": 0.5, "off_design": 0.3}
LOADS = {"cruise": (0.38, 1.0), "off_design": (0.9, 2.5)}
DRAG_SIZE, FUEL_SIZE = 1e-2, 1e5


def _surface(nodes: int) -> dict[str, Any]:
    planform = {"wing_type": "CRM", "symmetry": True, "num_twist_cp": CONTROL_POINTS}
    mesh, twist = generate_mesh(planform | {"num_x": 2, "num_y": nodes})
    return {
        "name": "wing",
        "symmetry": True,
        "mesh": mesh,
        "twist_cp": twist,
        "S_ref_type": "wetted",
        "CL0": 0.0,
        "CD0": 0.015,
        "k_lam": 0.05,
        "t_over_c_cp": np.array([0.15]),
        "c_max_t": 0.303,
        "with_viscous": True,
        "with_wave": False,
        "fem_model_type": "tube",
        "fem_origin": 0.35,
        "thickness_cp": np.full(CONTROL_POINTS, 0.1),
        "E": 70e9,
        "G": 30e9,
        "yield": 500e6,
        "safety_factor": 1.5,
        "mrho": 3e3,
        "wing_weight_ratio": 2.0,
        "struct_weight_relief": False,
        "distributed_fuel_weight": False,
        "exact_failure_constraint": False,
    }


def _add_air(model: om.Group, point: str, **more: tuple[Any, str | None]) -> None:
    """Give a point its flight conditions, of which the angle of attack is free."""
    common = {"v": (248.136, "m/s"), "Mach_number": (0.84, None), "re": (1e6, "1/m")}
    air = model.add_subsystem(f"{point}_air", om.IndepVarComp())
    for name, (value, units) in {"alpha": (5.0, "deg"), **common, **more}.items():
        air.add_output(name, value, units=units)
        model.connect(f"{point}_air.{name}", f"{point}.{name}")
    model.add_design_var(f"{point}_air.alpha", lower=-15, upper=15)


def _add_rigid_point(model: om.Group, point: str, surface: dict[str, Any]) -> None:
    _add_air(model, point, rho=(LOADS["cruise"][0], "kg/m**3"), cg=(np.zeros(3), "m"))
    model.add_subsystem(point, AeroPoint(surfaces=[surface]))
    model.connect("wing.mesh", [f"{point}.wing.def_mesh", f"{point}.aero_states.wing_def_mesh"])
    model.connect("wing.t_over_c", f"{point}.wing_perf.t_over_c")
    model.add_constraint(f"{point}.wing_perf.CL", equals=LIFTS[point])


def _add_flexible_point(model: om.Group, point: str, surface: dict[str, Any]) -> None:
    _add_air(
        model,
        point,
        rho=(LOADS[point][0], "kg/m**3"),
        load_factor=(LOADS[point][1], None),
        speed_of_sound=(295.4, "m/s"),
        CT=(9.80665 * 17e-6, "1/s"),
        R=(11.165e6, "m"),
        W0=(1.2e5, "kg"),
        empty_cg=(np.zeros(3), "m"),
    )
    model.add_subsystem(point, AerostructPoint(surfaces=[surface]))
    for prefix, names in (
        ("coupled.wing.", ("mesh", "nodes", "local_stiff_transformed")),
        ("wing_perf.", ("nodes", "radius", "thickness", "t_over_c")),
        ("total_perf.wing_", ("cg_location", "structural_mass")),
    ):
        for name in names:
            model.connect(f"wing.{name}", f"{point}.{prefix}{name}")
    model.add_constraint(f"{point}.L_equals_W", equals=0)
    for limit in ("failure", "thickness_intersects"):
        model.add_constraint(f"{point}.wing_perf.{limit}", upper=0)
    if point == "cruise":
        model.add_objective("cruise.fuelburn", ref=FUEL_SIZE)


def _wing_at(points: list[str], nodes: int, flexible: bool) -> om.Group:
    model, surface = om.Group(), _surface(nodes)
    model.add_subsystem("wing", (AerostructGeometry if flexible else Geometry)(surface=surface))
    model.add_design_var("wing.twist_cp", lower=-10, upper=15)
    if flexible:
        model.add_design_var("wing.thickness_cp", lower=0.01, upper=0.5, ref=0.01)
    for point in points:
        (_add_flexible_point if flexible else _add_rigid_point)(model, point, surface)
    return model


def ordinary(nodes: int = 7, flexible: bool = True) -> om.Group:
    """Return the model as an OpenAeroStruct user writes it, with ``nodes`` along the span."""
    model = _wing_at(PARTS, nodes, flexible)
    if not flexible:
        model.add_subsystem("total", om.ExecComp(f"drag = {' + '.join(PARTS)}"))
        for point in PARTS:
            model.connect(f"{point}.CD", f"total.{point}")
        model.add_objective("total.drag", ref=DRAG_SIZE)
    return model


def hierarchy(nodes: int = 7, flexible: bool = True) -> Hierarchy:
    """Return a subproblem for each point, with a wing of its own whose design is linked."""
    model = Hierarchy()
    for point in PARTS:
        group = model.add_subproblem(point, _wing_at([point], nodes, flexible))
        if not flexible:
            group.add_objective(f"{point}.CD", ref=DRAG_SIZE)
    for name in ["twist_cp", "thickness_cp"] if flexible else ["twist_cp"]:
        model.add_link(*(f"{point}.wing.{name}" for point in PARTS), name=name)
    return model


if __name__ == "__main__":
    problem = om.Problem(ordinary(), driver=ATCDriver(partition=PARTS), reports=False)
    problem.setup()
    problem.set_solver_print(-1)
    problem.run_driver()
    print(problem.driver.partition)
    print(f"fuel {problem.get_val('cruise.fuelburn', units='kg').item():,.0f} kg")
