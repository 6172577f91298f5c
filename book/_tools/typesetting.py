"""A Sphinx extension for the details of type that the theme leaves to chance."""

import re

from docutils import nodes
from pybtex.plugin import register_plugin
from pybtex.style.formatting.plain import Style
from sphinx.application import Sphinx

CLOSING = re.compile(r"[.,;:?!)’”]+")


class Initials(Style):
    """The plain bibliography, with every given name cut to its initial."""

    def __init__(self) -> None:
        super().__init__(abbreviate_names=True)


def keep_punctuation_with_maths(app: Sphinx, tree: nodes.document, page: str) -> None:
    """Stop a line from breaking between a formula and the comma that follows it."""
    for formula in list(tree.findall(nodes.math)):
        parent = formula.parent
        place = parent.index(formula)
        following = parent[place + 1] if place + 1 < len(parent) else None
        if isinstance(following, nodes.Text) and (marks := CLOSING.match(following)):
            joined = nodes.inline("", "", formula, nodes.Text(marks[0]))
            joined["classes"].append("unbroken")
            parent[place : place + 2] = [joined, nodes.Text(following[marks.end() :])]


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the extension."""
    register_plugin("pybtex.style.formatting", "initials", Initials)
    app.connect("doctree-resolved", keep_punctuation_with_maths)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
