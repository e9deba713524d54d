"""The documentation site. Its pages are the README, docs/ and specs/, as they read without it."""

import re
import shutil
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

project = html_title = "matchwork"
html_show_copyright = html_show_sourcelink = html_copy_source = False
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/**.md", "specs/*.md", "contrib/*/README.md"]
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = myst_dmath_allow_space = False
myst_heading_anchors = 3
html_theme = "furo"
html_static_path, html_css_files = ["static"], ["print.css"]
html_math_renderer = "mathml"
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]
default_role = "literal"
toc_object_entries_show_parents = "hide"
highlight_language = "none"

SIDEBAR = {
    "Start": ["docs/tutorial", "docs/choosing", "docs/translating"],
    "Worked examples": [
        f"docs/examples/{name}"
        for name in ("caliper", "training", "medical", "transplants", "firms", "estimators", "bootstrap")
    ],
    "Manual": [
        f"docs/{name}"
        for name in (
            "data",
            "missing",
            "survival",
            "panels",
            "paper",
            "simulation",
            "scale",
            "reference",
            "api/*",
            "upgrading",
        )
    ],
    "Evidence": ["docs/replication", "docs/performance", "specs/README"],
    "Extending": ["docs/plugins", "contrib/*/README", "docs/development"],
}


def _toctree(entries, caption=""):
    lines = [
        "```{toctree}",
        ":hidden:",
        ":glob:",
        *([f":caption: {caption}"] if caption else []),
        *entries,
        "```",
    ]
    return "\n\n" + "\n".join(lines)


def _add_navigation(app, name, source):
    """Here, so that the pages hold nothing that a plain Markdown viewer would show as noise."""
    if name == "README":
        source[0] += "".join(_toctree(entries, caption) for caption, entries in SIDEBAR.items())
    elif name == "specs/README":
        source[0] += _toctree(["*"])
    # Options make a heading too long for the sidebar.
    source[0] = re.sub(r"\A# .*", lambda line: re.sub(r"\(.*?\)`", "`", line[0]), source[0])


def _as_mathml(translator, node):
    """Browsers draw MathML themselves, so the site loads no script from elsewhere."""
    is_block = isinstance(node, nodes.math_block)
    formula = tex2mathml(node.astext(), as_block=is_block)
    translator.body.append(
        f'<div style="overflow-x:auto;padding:.4em 0">{formula}</div>' if is_block else formula
    )
    raise nodes.SkipNode


def _write_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.add_html_math_renderer("mathml", (_as_mathml, None), (_as_mathml, None))
    app.connect("source-read", _add_navigation)
    app.connect("build-finished", _write_index)
