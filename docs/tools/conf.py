"""Sphinx's settings. The site is made from the repository's own Markdown and notebooks.

`make docs` builds it in build/manual. The pages hold no directives, so that they read well as they
are: the contents and the docstrings are added here, as each page is read.
"""

import inspect
import logging
import re

import bayesmsm as bm

logging.getLogger("pytensor").setLevel(logging.WARNING)  # the theme lowers every logger's level

project = html_title = "bayesmsm"
root_doc = "README"
include_patterns = ["*.md", "docs/**", "notebooks/**", "bayesmsm/_data/datasets/README.md"]
exclude_patterns = [".*", "**/.*", "build", "results", "tests"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

html_theme = "furo"
html_show_copyright = html_copy_source = False
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_extra_path = ["index.html"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run the notebooks, and `make pictures` renews their outputs

default_role = "literal"
add_module_names = napoleon_use_rtype = False
napoleon_use_param = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
toc_object_entries_show_parents = "hide"

CONTENTS = {
    "Start": "docs/installing docs/concepts",
    "Tutorials": "notebooks/first-analysis notebooks/trial notebooks/extrapolation "
    "notebooks/unseen-onset notebooks/lung-function notebooks/prior-sensitivity "
    "notebooks/cost-effectiveness notebooks/appraisal",
    "Guides": "docs/troubleshooting docs/msm-and-flexsurv",
    "Reference": "docs/data docs/models docs/priors docs/predictions docs/plots docs/checks "
    "docs/extrapolation docs/report docs/command-line docs/economics docs/appraisal "
    "docs/pymc docs/time-in-state docs/markers docs/misclassification docs/random-effects "
    "docs/coinfection docs/api",
    "More examples": "notebooks/checking-and-comparing notebooks/published-curve "
    "notebooks/your-own-pymc-model notebooks/puberty-study notebooks/five-state-paper "
    "notebooks/coinfection",
    "About": "docs/methods docs/limitations docs/benchmarks bayesmsm/_data/datasets/README "
    "CONTRIBUTING docs/architecture",
}
RESULTS = (
    "Calibration CohortCounts CostEffectiveness CycleMatrices Fit KnownModel Loo MarkovCheck Paths "
    "PointFit PredictiveCheck PriorSample Quantity Sensitivity StepEstimate"
)
"""The classes that functions return, whose own arguments are of no use to a reader."""


def contents():
    trees = [
        "\n".join(["```{toctree}", ":hidden:", f":caption: {caption}", *pages.split(), "```"])
        for caption, pages in CONTENTS.items()
    ]
    return "\n\n".join(trees)


def docstring_of(name):
    public = getattr(bm, name)
    if not inspect.isclass(public):
        return f".. autofunction:: bayesmsm.{name}"
    if issubclass(public, Exception):
        return f".. autoexception:: bayesmsm.{name}"
    signature = "()" if name in RESULTS.split() else ""
    options = "   :members:\n   :inherited-members: object, tuple"
    return f".. autoclass:: bayesmsm.{name}{signature}\n{options}"


def with_docstrings(section):
    """A section of the API page, with its names as links, and then their docstrings."""
    names = re.findall(r"`bm\.(\w+)`", section)
    linked = re.sub(r"`bm\.(\w+)`", r"{py:obj}`~bayesmsm.\1`", section)
    if not names:
        return section
    return "\n\n".join([linked, "```{eval-rst}", *map(docstring_of, names), "```\n\n"])


def complete(app, page, source):
    if page == root_doc:
        source[0] += "\n\n" + contents()
    elif page == "docs/api":
        source[0] = "".join(map(with_docstrings, re.split(r"(?m)^(?=## )", source[0])))


def setup(app):
    app.connect("source-read", complete)
