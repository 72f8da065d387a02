import re
from pathlib import Path

import atc_mdao.planning


def test_the_planner_uses_only_the_coordinations_interface():
    files = Path(atc_mdao.planning.__file__).parent.rglob("*.py")
    imported = {
        module
        for file in files
        for module in re.findall(r"atc_mdao\.coordination[\w.]*", file.read_text("utf-8"))
    }
    assert imported == {"atc_mdao.coordination", "atc_mdao.coordination.embedding"}
