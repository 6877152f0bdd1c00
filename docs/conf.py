"""The manual as a site, built by `make docs`.

The source is the whole checkout, so that a link reads the same here and in a plain Markdown viewer.
"""

import inspect
import logging
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import bayesmask

# The order of the sidebar. A page or a lesson that is not named here is found by the patterns.
NAVIGATION = {
    "Course": "examples/README examples/[0-9]_* examples/[0-9][0-9]_*",
    "Manual": "docs/data docs/model docs/flexible docs/fits docs/priors docs/earlier docs/masking docs/symptoms "
    "docs/fleets docs/warranty docs/populations docs/decisions docs/requirements docs/dependence docs/diagnostics "
    "docs/studies docs/report docs/cli docs/pymc docs/saving",
    "Reference": "docs/api docs/performance docs/validation docs/architecture",
    "Solutions": "examples/solutions/[0-9]_* examples/solutions/[0-9][0-9]_*",
}

logging.basicConfig()  # or a dependency of the theme turns on every library's chatter

project = "bayesmask"
release = bayesmask.__version__
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "examples/README.md", "examples/*.ipynb", "examples/solutions/*.ipynb"]
exclude_patterns = [".*", "build"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"

add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
default_role = "py:obj"
# These keep an entry such as "aic, bic" as one, and leave out the types, which name internal modules.
napoleon_attr_annotations = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False  # a Returns type is plain text, since two public classes are called Table
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"bayesmask {release}"
html_css_files = ["site.css"]
html_static_path = ["site.css"]
html_math_renderer = "mathml"
html_show_copyright = False
html_sourcelink_suffix = ""


def add_navigation(app, page, source):
    """Give the README the tables of contents from which the sidebar is made."""
    if page != root_doc:
        return
    sections = {caption: names.split() for caption, names in NAVIGATION.items()}
    named = {name for names in sections.values() for name in names}
    sections["Manual"] += sorted(name for name in app.env.found_docs - named if name.startswith("docs/"))
    for caption, names in sections.items():
        source[0] += "\n".join(["\n```{toctree}", f":caption: {caption}", ":glob:", ":hidden:", *names, "```\n"])


def hide_private_arguments(app, what, name, thing, options, signature, returns):
    """Leave out the fields of a dataclass that start with an underscore, and say that a mapping starts empty."""
    if not signature or signature == "()" or what != "class":
        return None
    shown = [p.replace(annotation=p.empty) for p in inspect.signature(thing).parameters.values() if p.name[0] != "_"]
    return str(inspect.Signature(shown)).replace("<factory>", "{}"), returns


def write_formula(translator, node):
    """Write LaTeX as MathML, which browsers draw with no script and no download."""
    latex = node.astext().replace(r"\log ", r"\log\,")  # the converter leaves no gap in "log t"
    if isinstance(node, nodes.math_block):
        translator.body.append(f'<div class="formula">{convert(latex, display="block")}</div>')
    else:
        translator.body.append(convert(latex))
    raise nodes.SkipNode


def add_front_page(app, error):
    """A server looks for index.html."""
    if error is None:
        shutil.copy(Path(app.outdir) / f"{root_doc}.html", Path(app.outdir) / "index.html")


def setup(app):
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.connect("source-read", add_navigation)
    app.connect("autodoc-process-signature", hide_private_arguments)
    app.connect("build-finished", add_front_page)
