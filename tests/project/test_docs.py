"""The examples in the README and the manual run, and their links lead somewhere."""

import re
import shlex
import shutil
from importlib import import_module
from importlib.resources import files
from pathlib import Path

import pytest
from typer.testing import CliRunner

import smtl_models as sm
from smtl_models.cli import app
from smtl_models.solvers import registry

pytestmark = pytest.mark.usefixtures("few_restarts")
ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow
@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    """A page's Python blocks share one namespace. They and its `smtl` commands run in order, beside tecator.csv."""
    shutil.copy(files("smtl_models.data") / "bundled" / "tecator.csv", tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_SOLVERS", registry.all_solvers())
    namespace = {"__name__": "example"}
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M):
        if language == "python":
            exec(compile(block, page.name, "exec"), namespace)
        for line in block.replace("\\\n", " ").splitlines() if language == "sh" else ():
            if line.startswith("smtl "):
                done = CliRunner().invoke(app, shlex.split(line, comments=True)[1:], catch_exceptions=False)
                assert done.exit_code == 0, f"{line}\n{done.output}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_readme_lists_every_page_and_the_reference_every_name():
    readme, reference = ((ROOT / name).read_text(encoding="utf-8") for name in ("README.md", "docs/api.md"))
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    assert [name for name in sm.__all__ if f"`{name}" not in reference] == []
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    for module in ("data", "data.simulate", "learn", "report.plots"):
        assert [name for name in import_module(f"smtl_models.{module}").__all__ if f"`{name}" not in manual] == []
