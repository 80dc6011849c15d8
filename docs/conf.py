"""The settings of the documentation site, which `make docs` builds with Sphinx."""

from sphinx.application import Sphinx

from plants_lightning import __version__

project = html_title = "plants-lightning"
copyright = "The plants-lightning contributors"
release = __version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
html_theme = "furo"
html_static_path = ["style"]
html_css_files = ["manual.css"]

myst_heading_anchors = 3  # so that links to headings are the same as on GitHub
nb_execution_mode = "off"  # the tests run the notebook

default_role = "code"  # docstrings put names in single backticks
autoclass_content = "both"
autodoc_default_options = {
    "members": True,
    "member-order": "bysource",
    # scikit-learn generates these, with links into its own manual.
    "exclude-members": "set_fit_request, set_predict_request, set_score_request",
}
autodoc_inherit_docstrings = False  # Lightning's own manual covers its hooks
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
napoleon_use_ivar = True
strip_signature_backslash = True  # keeps the underscore of lambda_
smartquotes = False  # they would turn the two hyphens of a flag into a dash
add_module_names = False
toc_object_entries_show_parents = "hide"


def keep_spreads_whole(app: Sphinx, page: str, source: list[str]) -> None:
    """Stop a narrow table cell from breaking between a mean and its deviation."""
    source[0] = source[0].replace(" ± ", "\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}")


def setup(app: Sphinx) -> None:
    app.connect("source-read", keep_spreads_whole)
