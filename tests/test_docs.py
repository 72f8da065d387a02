"""Runs the code in the README and the manual, each page from an empty folder."""

import re
import shlex
from pathlib import Path

import pytest

from atc_mdao.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:^<!-- ([^\n]*) -->\n+)?^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def steps(page):
    """Return a page's files to write and code to run. Commands run where it writes files."""
    blocks = [each for each in BLOCK.findall(page.read_text("utf-8")) if each[0] != "not run"]
    kinds = {"python", "sh"} if any(note for note, _, _ in blocks) else {"python"}
    return [(note, kind, text) for note, kind, text in blocks if note or kind in kinds]


@pytest.mark.parametrize("page", [page for page in PAGES if steps(page)], ids=lambda p: p.stem)
def test_a_page_runs_as_written(page):
    namespace = {"__name__": "__main__"}
    for note, kind, text in steps(page):
        if note.startswith("file: "):
            path = Path(note.removeprefix("file: "))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
        elif kind == "python":
            exec(compile(text, str(page), "exec"), namespace)
        else:
            for words in (shlex.split(line, comments=True) for line in text.splitlines()):
                assert words[:1] != ["atc-mdao"] or main(words[1:]) == 0, words


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page_links_to_files_that_exist(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page_links_to_headings_that_exist(page):
    def anchors(file):
        text = (page.parent / (file or page.name)).read_text("utf-8").lower()
        return [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in re.findall(r"# (.+)", text)]

    links = re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)", page.read_text("utf-8"))
    assert [link for link in links if link[1] not in anchors(link[0])] == []
