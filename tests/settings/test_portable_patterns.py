"""Python 3.11.2, which Debian 12 and Raspberry Pi OS ship, matches possessive repeats and atomic groups wrongly."""

import ast
import re
from pathlib import Path

import pytest

import uavd

ESCAPE_OR_CLASS = re.compile(r"\\.|\[\^?\]?(?:\\.|[^\]\\])*\]", re.DOTALL)
POSSESSIVE_OR_ATOMIC = re.compile(r"[*+?]\+|\{[\d,]+\}\+|\(\?>")


def offending_lines(source):
    """Looks at every string but the docstrings, since a pattern may be put together from parts."""
    nodes = list(ast.walk(ast.parse(source)))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    return [
        node.lineno
        for node in nodes
        if isinstance(node, ast.Constant) and isinstance(node.value, str | bytes) and node not in docstrings
        for text in [node.value if isinstance(node.value, str) else node.value.decode("latin-1")]
        if POSSESSIVE_OR_ATOMIC.search(ESCAPE_OR_CLASS.sub("x", text))
    ]


@pytest.mark.parametrize("pattern", ['r"a*+"', r'rb"\d++"', '"[ab]?+"', '"a{2,}+"', '"(?>a|b)"', 'rf"(?:{x})*+"'])
def test_each_form_is_found(pattern):
    assert offending_lines(f"p = {pattern}") == [1]


def test_a_literal_plus_is_not_taken_for_one():
    assert offending_lines(r'p = r"\++[*+]+\?+", "devices/+/power"') == []


def test_uavd_has_no_possessive_repeat_or_atomic_group():
    files = Path(uavd.__file__).parent.rglob("*.py")
    assert [f"{file}:{line}" for file in files for line in offending_lines(file.read_text())] == []
