"""Sphinx's settings. `python run.py docs` builds the site, and needs no network."""

import sys
from pathlib import Path

import balance_magic

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

from code_tables import flags_table, limits_table

project = "balance-magic"
copyright = "2026, the balance-magic contributors"
release = balance_magic.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon", "plain_sources"]
exclude_patterns = ["_templates"]
templates_path = ["_templates"]

smartquotes_action = "D"  # dashes alone: options are quoted in prose, and must paste as code
myst_enable_extensions = ["deflist", "substitution"]
myst_heading_anchors = 3
myst_substitutions = {"flags": flags_table(), "limits": limits_table()}

nb_execution_mode = "force"
nb_execution_excludepatterns = ["tutorials/*"]  # they store their outputs, and the tests run them
nb_execution_in_temp = True
nb_execution_show_tb = True  # in a warning, which fails the build
nb_execution_timeout = 300
nb_merge_streams = True

default_role = "py:obj"
add_module_names = False
autodoc_typehints = "none"  # the docstrings give the types in words
autosummary_ignore_module_all = False
maximum_signature_line_length = 80
napoleon_google_docstring = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_title = project
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_sourcelink = False
html_sidebars = {"index": [], "start": []}
html_theme_options = {"navbar_align": "left", "header_links_before_dropdown": 6}
