"""Sphinx settings. The site is the repository's Markdown pages, and the docstrings.

Build it from the repository's root: `python -m sphinx -W -c docs . build/site`.
"""

import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import confpredict

project, release = "confpredict", confpredict.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/*.rst", "vignettes/*.md"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
highlight_language = "text"

autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_member_order = "groupwise"
numpydoc_show_class_members = False

html_theme = "furo"
html_title = project
html_show_copyright = html_copy_source = False
html_static_path = ["static"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"

# A page that is not listed here fails the build.
CONTENTS = {
    "Vignettes": ["vignettes/*"],
    "Manual": [
        f"docs/{page}"
        for page in (
            *("methods", "formulas", "choosing", "interactions", "reml", "families", "models"),
            *("censoring", "labels", "sampling", "series", "diagnostics", "figures", "performance"),
        )
    ],
    "Look-up": [
        f"docs/{page}"
        for page in ("reference", "limits", "upgrading", "api", "internals", "contributing")
    ],
}


def add_contents(app, docname, source):
    """The sidebar hangs from the README, which stays plain Markdown in the repository."""
    if docname == root_doc:
        for caption, pages in CONTENTS.items():
            options = [f":caption: {caption}", ":hidden:", ":glob:"]
            source[0] += "\n".join(["", "```{toctree}", *options, *pages, "```", ""])


def write_mathml(translator, node):
    """Browsers draw MathML themselves, so formulas need no script and no network."""
    if isinstance(node, nodes.math_block):
        formula = convert(node.astext(), display="block")
        translator.body.append(f'<div class="math-wrapper">{formula}</div>')
    else:
        translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def add_index_page(app, error):
    if error is None and app.builder.name == "html":
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index_page)
