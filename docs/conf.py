"""The manual as a site: `make docs`. The README is its first page, and orders the others."""

import re
import shutil
import sys
from pathlib import Path

import boardgym

DOCS = Path(__file__).parent
sys.path.append(str(DOCS))

project, release, root_doc = "boardgym", boardgym.__version__, "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/**"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "literal"  # Docstrings quote code as Markdown does.
autodoc_member_order, autodoc_typehints = "bysource", "description"
autodoc_typehints_description_target = "documented_params"
autodoc_inherit_docstrings = False
napoleon_custom_sections = [("Attributes", "params_style")]  # Which may share a line.
smartquotes = False  # It would turn the dashes of flags into one.
html_theme, html_title = "furo", f"boardgym {release}"
html_static_path, html_css_files = ["site.css"], ["site.css"]
html_show_copyright = html_copy_source = False


def add_contents(app, name, source):
    """Each row of the README's table of pages becomes a part of the sidebar."""
    if name != root_doc:
        return
    rows = re.findall(r"(?m)^\| (\w[^|]*) \| (\[.*) \|$", source[0].partition("## Manual")[2])
    parts = {title: re.findall(r"\]\(([\w/-]+)\.md\)", links) for title, links in rows}
    parts["Reference"] = [f"docs/reference/{page}" for page in ("python", "settings", "commands")]
    for title, pages in parts.items():
        source[0] += "\n".join(
            ["\n```{toctree}", ":hidden:", f":caption: {title}", *pages, "```\n"]
        )


def add_index(app, error):
    if error is None:
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")


def setup(app):
    from make_reference import write_reference

    write_reference(DOCS / "reference")
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
