"""The page and the Word file take a third of a small run, so a test gets them only if it may look at them.

That is a test in tests/report/, one marked `documents`, or one whose code names a document or walks through a folder,
as a search for ids does. Other runs publish their tables alone. A run in another process always renders.
"""

import ast
import functools
import re
from contextlib import contextmanager

from simfex.tasks.report import documents

_LOOKS_AT_DOCUMENTS = re.compile(
    r"""html|docx|table[12]|render_documents|rglob|iterdir|listdir|scandir|walk\(|glob\(f?["'][^"']*\*["']|["']files["']"""
)
_render_documents = documents.render_documents
_wanted = [True]


@functools.wraps(_render_documents)
def _render_if_wanted(*arguments, **options):
    return _render_documents(*arguments, **options) if _wanted[-1] else {}


def install():
    """Call this before the flow is imported, since that binds the name."""
    documents.render_documents = _render_if_wanted


@contextmanager
def rendering(wanted):
    _wanted.append(wanted)
    try:
        yield
    finally:
        _wanted.pop()


@functools.cache
def _parts_that_look(path):
    """The names of a file's tests that look at documents, and None if its helpers or fixtures do."""
    lines = path.read_text(encoding="utf-8").splitlines()
    return {
        part.name if getattr(part, "name", "").startswith("test_") else None
        for part in ast.parse("\n".join(lines)).body
        if _LOOKS_AT_DOCUMENTS.search("\n".join(lines[part.lineno - 1 : part.end_lineno]))
    }


def may_look_at_documents(test):
    if test.path.parent.name == "report" or test.get_closest_marker("documents"):
        return True
    return bool(_parts_that_look(test.path) & {None, test.originalname})
