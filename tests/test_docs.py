"""The manual must stay true to the product."""

import importlib
import re
import shlex
from pathlib import Path

import pytest
import results
import typer

import boardgym
from boardgym.cli import _spelt_out, app
from support import TESTS, output_of

ROOT = TESTS.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchor_of(heading):
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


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
            assert anchor in map(anchor_of, headings)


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
            source = (ROOT / words[0]).read_text("utf-8")
            if words[0].startswith("benchmarks/"):
                assert f"def {words[1].replace('-', '_')}(" in source


def test_the_results_page_is_what_the_records_say():
    """If this fails, run benchmarks/results.py."""
    page = results.PAGE.read_text("utf-8")
    assert page == results.page()
    for path in results.RECORDS.iterdir():
        assert all(row["command"] in page for row in results.read(path)), path


def test_a_recorded_figure_replaces_its_row_and_names_no_path(tmp_path, monkeypatch):
    monkeypatch.setattr(results, "RECORDS", tmp_path)
    monkeypatch.setattr(results, "PAGE", tmp_path / "page.md")
    figures = results.Figures("search.py")

    @figures.figure()
    def precision(game: str, games: int = 600, program: Path | None = None):
        yield {"Game": game, "Games": games}

    figures.figure()(lambda: ())  # With one command, Typer would not take its name.
    for words in "A --record", "B --record", f"A --games 7 --program {tmp_path} --record", "C":
        monkeypatch.setattr("sys.argv", ["search.py", "precision", *words.split()])
        with pytest.raises(SystemExit, match="0"):
            figures.main()
    page = results.PAGE.read_text("utf-8")
    assert "| --- |\n| A | 7 |\n| B | 600 |\n\n" in page
    assert "search.py precision A --games 7 --program PATH\n" in page


def test_the_headlines_are_among_the_results():
    headlines = (ROOT / "README.md").read_text("utf-8").split("## Headlines")[1].split("\n## ")[0]
    claims, sections = headlines.split("\n- ")[1:], results.page().split("\n### ")
    assert 0 < len(claims) <= 6
    for claim in claims:
        (anchor,) = re.findall(r"results\.md#([\w-]+)", claim)
        (section,) = [text for text in sections if anchor_of(text.partition("\n")[0]) == anchor]
        bold = re.findall(r"\*\*(.+?)\*\*", claim)
        assert bold and all(f"| {figure} (" in section for figure in bold), claim


def test_the_citation_and_the_changelog_name_this_version():
    assert f"\nversion: {boardgym.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"\n## {boardgym.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")


def test_the_reference_lists_exactly_the_public_names():
    reference = (ROOT / "docs/api.md").read_text("utf-8")
    rows = re.findall(r"(?m)^\| `(boardgym[\w.]+)` \| (.*) \|$", reference)
    assert len(rows) > 5
    for module, names in rows:
        assert set(re.findall(r"`(\w+)`", names)) == set(importlib.import_module(module).__all__)
    assert all(f"`{name}" in reference for name in importlib.import_module("boardgym").__all__)
