"""OpenMDAO's private names appear only in openmdao_compat."""

import ast
from pathlib import Path

import openmdao.api as om

import atc_mdao.coordination

PACKAGE = Path(atc_mdao.coordination.__file__).parent


def private_names():
    """Return the private attributes of the objects in a Problem that has been run."""
    problem = om.Problem(reports=False)
    component = problem.model.add_subsystem("comp", om.ExecComp("y = x"))
    problem.setup()
    problem.run_model()
    objects = [problem, problem.model, problem.driver, component, component.options]
    objects += [problem.model.nonlinear_solver, om.SqliteRecorder("unused.sql")]
    return {name for each in objects for name in dir(each) if name[0] == "_" and name[1] != "_"}


def uses(source, private):
    tree = ast.parse(source)
    nodes = list(ast.walk(tree))
    # A name that a module gives to an attribute of its own is not OpenMDAO's.
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own |= {
        node.attr
        for node in attributes
        if isinstance(node.ctx, ast.Store) and getattr(node.value, "id", "") == "self"
    }
    found = {node.attr for node in attributes} & private - own
    return found | {"_auto_ivc"} if "_auto_ivc" in source else found


def test_private_names_are_confined():
    private = private_names()
    assert uses("model._var_abs2meta['_auto_ivc.v0']", private) == {"_var_abs2meta", "_auto_ivc"}
    found = {
        str(path): names
        for path in PACKAGE.parent.rglob("*.py")
        if "openmdao_compat" not in path.parts and (names := uses(path.read_text("utf-8"), private))
    }
    assert found == {}
