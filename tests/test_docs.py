import re
import runpy
import shlex

import pytest
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_generated_reference_is_current():
    for path, text in runpy.run_path(ROOT / "docs" / "generate.py")["generated"]().items():
        assert path.read_text(encoding="utf-8") == text, "run python docs/generate.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_getting_started_page_works_as_written(command, tmp_path):
    """Its files are saved and its commands run, small and in this process."""
    page = (ROOT / "docs" / "getting-started.md").read_text(encoding="utf-8")
    blocks = re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL)
    small = ["--engine", "local", "--runs", "2", "--steps", "2"]
    ran = 0
    for language, code in blocks:
        if language == "python":
            exec(code, {})
        elif language != "sh":
            (tmp_path / code.split()[1]).write_text(code)
        for line in re.findall(r"^netfilter (.*)", code.replace("\\\n", ""), re.MULTILINE):
            words = shlex.split(line, comments=True)
            status, _, errors = command(*words, *small * (words[0] in ("run", "sweep")))
            assert status == 0, errors
            ran += 1
    assert ran > 4
