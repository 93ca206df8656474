"""The manual's build. Its source is the repository's root, so links work in both."""

import logging
from functools import cached_property
from importlib.metadata import version as installed_version

from sphinx.application import Sphinx

project = "probmodels"
release = version = installed_version(project)
html_title, html_theme, html_show_copyright = project, "furo", False
html_static_path = html_css_files = ["manual.css"]

root_doc = "docs/index"
include_patterns = ["docs/**", "notebooks/*.ipynb", "data/README.md", "CONTRIBUTING.md"]

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
nb_execution_mode = "off"  # the tests run the notebooks
myst_heading_anchors = 3
autodoc_typehints = "none"  # the docstrings give shapes, which say more
autodoc_default_options = {"members": True, "inherited-members": True}
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]  # which keeps trailing underscores
toc_object_entries_show_parents = "hide"


def _not_ours(app: Sphinx, what: str, name: str, member: object, *_: object) -> bool | None:
    """Leave out what estimators inherit from scikit-learn, and fields that a docstring lists."""
    own = getattr(getattr(member, "fget", member), "__module__", None) or ""
    bare = isinstance(member, property | cached_property) and not member.__doc__
    return True if what == "class" and (bare or not own.startswith("probmodels")) else None


def setup(app: Sphinx) -> None:
    logging.getLogger("pytensor").setLevel(logging.WARNING)  # the theme turns on all logging
    app.connect("autodoc-skip-member", _not_ours)
