"""The documentation site: ``make docs``. Building it and reading it need no network."""

import re

from sphinx.application import Sphinx

import xret

project = "xret"
author = "The xret developers"
copyright = f"2026, {author}"
release = xret.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_autosummary_accessors",
    "sphinx_copybutton",
]
exclude_patterns = ["_build", "_templates", "**/.ipynb_checkpoints"]
templates_path = ["_templates"]

# Headings get the anchors that a git host gives them, so that one link works in both places.
myst_heading_anchors = 4
smartquotes_action = "D"  # dashes only: the quotes around an option's value stay as Python has them

# The notebooks are stored without outputs, so the site shows what today's code gives.
nb_execution_mode = "force"
nb_execution_timeout = 600
nb_execution_raise_on_error = True
nb_execution_in_temp = True

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"xret {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_sourcelink = False
html_copy_source = False
copybutton_exclude = ".linenos, .gp, .go"


def _adapt_to_site(_app: Sphinx, page: str, source: list[str]) -> None:
    """Add what only the site needs, so that the pages themselves stay plain Markdown."""
    source[0] = source[0].replace("../example_data/README.md", "api/example-data.md")
    if page == "index":
        source[0] += _sidebar(source[0])


def _sidebar(index: str) -> str:
    """A part of the sidebar for each section of the front page, with the pages that it lists."""
    parts = []
    for section in index.split("\n## ")[1:]:
        caption, _, text = section.partition("\n")
        if links := re.findall(r"^- \[(.+?)\]\((.+?)\)", text, flags=re.MULTILINE):
            pages = "\n".join(f"{title} <{path}>" for title, path in links)
            parts.append(f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n")
    return "".join(parts)


def setup(app: Sphinx) -> None:
    app.connect("source-read", _adapt_to_site)
