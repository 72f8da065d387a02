"""The package's shape: its public names, entry points and the direction of its imports."""

import ast
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from importlib.metadata import distribution
from pathlib import Path

import pytest

import atc_mdao

ROOT = Path(__file__).parent.parent
LAYOUT = re.findall(r"^\| `(\S+)` \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.M)
# Each layer may import only from those before it.
LAYERS = [Path(path.removeprefix("atc_mdao/").split("/")[0]).stem for path in LAYOUT]


def sources():
    for top in ("atc_mdao", "components", "groups", "cases"):
        for path in (ROOT / top).rglob("*.py"):
            parts = path.relative_to(ROOT / "atc_mdao" if top == "atc_mdao" else ROOT).parts
            if (layer := Path(parts[0]).stem) not in ("__init__", "__main__"):
                yield layer, path


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("atc_mdao."):
            yield node.module.split(".")[1]


def test_the_architecture_page_lists_every_folder_and_none_is_a_heap():
    folders = Counter(
        f"{path.parent.relative_to(ROOT).as_posix()}/"
        for _, path in sources()
        if path.name != "__init__.py" and (path.parent / "__init__.py").exists()
    )
    assert {*folders} - {"atc_mdao/"} == {path for path in LAYOUT if path.endswith("/")}
    assert {folder: count for folder, count in folders.items() if count > 15} == {}


def test_imports_go_one_way():
    backward = [
        (str(path), other)
        for layer, path in sources()
        for other in imported_layers(path)
        if LAYERS.index(other) > LAYERS.index(layer)
    ]
    assert backward == []


def test_every_public_name_loads_and_is_documented():
    manual = " ".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    assert [name for name in atc_mdao.__all__ if not getattr(atc_mdao, name).__doc__] == []
    assert [name for name in atc_mdao.__all__ if not re.search(rf"\b{name}\b", manual)] == []


@pytest.mark.parametrize("point", distribution("atc-mdao").entry_points, ids=lambda p: p.value)
def test_an_entry_point_loads(point):
    assert callable(point.load())


def test_a_wheel_runs_beside_a_users_own_components_package(tmp_path):
    pytest.importorskip("setuptools", minversion="77")
    shutil.copytree(
        ROOT, "source", ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "atc-run*")
    )
    install = [
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--target",
        "site",
        "./source",
    ]
    subprocess.run([sys.executable, "-m", *install], check=True, capture_output=True)
    for name in ("components", "groups", "cases"):
        Path("work", name).mkdir(parents=True)
        Path("work", name, "__init__.py").write_text("raise ImportError('the user\\'s own')")

    script = (
        "import atc_mdao; study = atc_mdao.solve(products=1, starts=1); "
        "print(atc_mdao.__file__, study.status)"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd="work", env=environment, capture_output=True, text=True
    )
    assert done.stdout.strip() == f"{tmp_path / 'site' / 'atc_mdao' / '__init__.py'} planned"
    assert Path("work/atc-run/report.html").exists()
