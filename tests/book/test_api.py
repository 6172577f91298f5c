"""The reference has every public name, each with an example and a link to its chapter."""

import doctest
import importlib
import inspect
import re
from pathlib import Path

import pytest

REFERENCE = Path(__file__).parents[2] / "book/appendix/api"
MODULES = ["vrlib"] + [
    f"vrlib.{name}" for name in ("plots", "finance", "applications", "methods", "course")
]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in map(importlib.import_module, MODULES)
    for name in module.__all__
}


def entries():
    """Yield each name in the reference, with the text of its entry."""
    for page in REFERENCE.glob("*.md"):
        for entry in re.split(r"(?m)^\.\. ", page.read_text(encoding="utf-8"))[1:]:
            heading = entry.split("\n\n")[0]
            yield from ((name, entry) for name in re.findall(r"vrlib\.[\w.]+", heading))


def test_the_reference_has_each_public_name_once_and_no_other():
    assert sorted(name for name, _ in entries()) == sorted(PUBLIC)


def test_every_entry_links_to_a_chapter():
    assert [name for name, entry in entries() if ":doc:`/" not in entry] == []


@pytest.mark.parametrize("name", [name for name in PUBLIC if callable(PUBLIC[name])])
def test_docstring_has_an_example(name):
    assert doctest.DocTestParser().get_examples(PUBLIC[name].__doc__ or "")


def test_the_examples_written_in_the_pages_run():
    results = [
        doctest.testfile(str(page), module_relative=False, encoding="utf-8")
        for page in REFERENCE.glob("*.md")
    ]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


def test_the_built_reference_shows_every_example(built_book):
    pages = (built_book / "book/appendix/api").glob("*.html")
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    built = re.split(r'<dl class="py (?:class|function|exception|data)">', text)[1:]
    with_example = "".join(entry for entry in built if '<span class="gp">&gt;&gt;&gt;' in entry)
    assert [name for name in PUBLIC if f'id="{name}"' not in with_example] == []


@pytest.mark.parametrize("name", [name for name in PUBLIC if callable(PUBLIC[name])])
def test_each_argument_has_an_entry_and_words_of_its_own(name):
    # Sphinx repeats a shared description for each argument, and garbles one for attributes.
    lists = r"(?ms)^(?:Parameters|Attributes)\n-+\n(.*?)(?:\n\n|\Z)"
    for section in re.findall(lists, inspect.getdoc(PUBLIC[name])):
        for entry in re.split(r"\n(?=\S)", section):
            heading, _, description = entry.partition("\n")
            assert description and "," not in heading.split(" : ")[0], heading
