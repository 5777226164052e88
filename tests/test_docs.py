"""The manual must stay true to the product."""

import importlib
import re
import shlex

import pytest
import typer

from boardgym.cli import _spelt_out, app
from support import TESTS, output_of

ROOT = TESTS.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page):
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", list(filter(snippets, PAGES)), ids=lambda page: page.name)
def test_the_python_snippets_run(page, tmp_path):
    assert "forfeited" not in output_of("-c", "\n".join(snippets(page)), cwd=tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / (path or page.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_commands_parse(page):
    blocks = "".join(re.findall(r"```sh\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    for line in blocks.replace("\\\n", " ").splitlines():
        program, *words = shlex.split(line, comments=True)
        if program == "boardgym":
            command = typer.main.get_command(app)
            while hasattr(command, "commands"):
                command = command.commands[words.pop(0)]
            assert command.make_context("boardgym", _spelt_out(words)).params
        elif program == "python":
            assert (ROOT / words[0]).exists()


def test_the_reference_lists_exactly_the_public_names():
    reference = (ROOT / "docs/api.md").read_text("utf-8")
    rows = re.findall(r"(?m)^\| `(boardgym[\w.]+)` \| (.*) \|$", reference)
    assert len(rows) > 5
    for module, names in rows:
        assert set(re.findall(r"`(\w+)`", names)) == set(importlib.import_module(module).__all__)
    assert all(f"`{name}" in reference for name in importlib.import_module("boardgym").__all__)
