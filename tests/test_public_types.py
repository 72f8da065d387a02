"""What an editor or a type checker sees of the public names."""

import ast
from pathlib import Path

import atc_mdao
from atc_mdao import components, coordination, groups


def test_type_checkers_are_shown_every_public_name_and_no_other():
    tree = ast.parse(Path(atc_mdao.__file__).read_text("utf-8"))
    (shown,) = (x for x in tree.body if ast.unparse(getattr(x, "test", x)) == "TYPE_CHECKING")
    namespace = {}
    exec(compile(ast.Module(shown.body, []), "", "exec"), namespace)
    del namespace["__builtins__"]
    assert namespace == {name: getattr(atc_mdao, name) for name in atc_mdao.__all__}
    assert set(coordination.__all__) <= set(dir(atc_mdao))


def test_components_and_groups_import_from_their_packages():
    assert components.Demand.__module__ == "atc_mdao.components.demand"
    assert groups.Scale.__module__ == "atc_mdao.groups.scale"
