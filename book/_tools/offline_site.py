"""A Sphinx extension that keeps the built pages free of what needs a network or a server."""

import re
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

# A browser refuses these preloads from a file. The script only redraws the icons of those fonts,
# and costs 1.5 MB. Both are written into the theme's template, with no option to leave them out.
ICON_EXTRAS = re.compile(
    r'<link rel="preload" as="font"[^>]*>|<script src="[^"]*/fontawesome/[^"]*"></script>'
)
# Without it, a browser asks the host's root for an icon, which may be outside the book.
NO_TAB_ICON = '<link rel="icon" href="data:,">'
# Search fetches each page that it finds to quote from it, which a browser refuses from a file.
NO_QUOTES_FROM_FILES = 'DOCUMENTATION_OPTIONS.SHOW_SEARCH_SUMMARY = location.protocol != "file:";'


def drop_thebe(app: Sphinx, page: str, template: str, context: dict[str, Any], tree: Any) -> None:
    """Remove the live-code scripts. They are unused, and declare one constant twice."""
    context["script_files"][:] = [
        script
        for script in context["script_files"]
        if "thebe" not in f"{script.filename} {script.attributes}".lower()
    ]


def settle_icons(app: Sphinx, error: Exception | None) -> None:
    """Leave the icons to their style sheet, and say that the tab has none."""
    for page in Path(app.outdir).rglob("*.html"):
        text = ICON_EXTRAS.sub("", page.read_text(encoding="utf-8"))
        if 'rel="icon"' not in text:
            text = text.replace("<meta ", NO_TAB_ICON + "<meta ", 1)
        page.write_text(text, encoding="utf-8")


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the extension."""
    # After the theme and its extensions have added their scripts.
    app.connect("html-page-context", drop_thebe, priority=900)
    # After the root's redirect has been written.
    app.connect("build-finished", settle_icons, priority=900)
    app.add_js_file(None, body=NO_QUOTES_FROM_FILES)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
