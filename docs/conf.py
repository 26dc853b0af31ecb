"""Sphinx's settings for ./run docs."""

import logging
import re

project = html_title = "gr-isac"
extensions = ["myst_parser", "sphinx.ext.autodoc"]
source_suffix = {".md": "markdown", ".myst": "markdown", ".rst": "restructuredtext"}
myst_heading_anchors = 4  # the anchors that a repository's viewer gives the same pages
highlight_language = "none"
smartquotes = False  # options and strings must survive copying

default_role = "literal"  # docstrings mark code with single backticks
add_module_names = False
autodoc_default_options = {
    "members": True,
    "undoc-members": True,
    # A class shows what it inherits, such as a source's setters, except from these.
    "inherited-members": "Block, gateway_block, hier_block2, Sequence, tuple, object",
}
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_inherit_docstrings = False
python_maximum_signature_line_length = 90
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_copy_source = html_show_copyright = html_show_sphinx = False


def plain_text_to_rest(app, what, name, item, options, lines):
    """The docstrings are plain text, written for help(). This marks up their lists and formulas."""
    marked = []
    for paragraph in "\n".join(lines).split("\n\n"):
        if paragraph.startswith(" "):
            marked.append(f"::\n\n{paragraph}")
            continue
        # Outside code, these are mathematics and not markup.
        paragraph = re.sub(r"(`[^`]*`)|[*|]|_\b", lambda m: m[1] or f"\\{m[0]}", paragraph)
        paragraph = re.sub(r"\n {5,}", " ", paragraph)
        paragraph = re.sub(r"\n {4}([\w, ]+): ", r"\n\n- **\1**: ", paragraph)
        marked.append(re.sub(r"(?<!\n)\n(?!\n) *", " ", paragraph))
    lines[:] = "\n\n".join(marked).split("\n")


def setup(app):
    logging.getLogger("OpenGL").setLevel(logging.WARNING)  # pyqtgraph's import is chatty
    app.connect("autodoc-process-docstring", plain_text_to_rest)
