"""No test may pass because a default absolute tolerance is larger than the expected value."""

import ast

import numpy as np
import pytest

from tests.helpers import ROOT


@pytest.mark.parametrize("wrap", [float, lambda x: [1, x], lambda x: {"a": x}, np.atleast_2d])
@pytest.mark.parametrize("rel", [None, 0.01])
def test_approx_tells_small_numbers_apart(wrap, rel):
    for found, expected in [(0, 5e-16), (6e-16, 5e-16), (-1e-13, 1e-13), (1.05e-11, 1e-11)]:
        assert wrap(found) != pytest.approx(wrap(expected), rel=rel)
        assert wrap(found) == pytest.approx(wrap(expected), rel=rel, abs=1e-12)
    assert wrap(5.000001e-16) == pytest.approx(wrap(5e-16), rel=rel)
    assert wrap(1e-16) == pytest.approx(wrap(0), rel=rel)


def calls_without_atol(source):
    """Return the lines that call NumPy's isclose or allclose with the default atol of 1e-8."""
    return [
        node.lineno
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Call)
        and (name := ast.unparse(node.func)).rpartition(".")[2] in ("isclose", "allclose")
        and not name.startswith(("math.", "cmath."))
        and "atol" not in [keyword.arg for keyword in node.keywords]
    ]


def test_numpy_comparisons_state_their_absolute_tolerance():
    # NumPy cannot be patched as `approx` is, because the product uses it too.
    sample = "np.allclose(a, b)\nnp.isclose(a, b, atol=0)\nmath.isclose(a, b)\nisclose(a, b)"
    assert calls_without_atol(sample) == [1, 4]
    assert [
        f"{path.relative_to(ROOT)}:{line}"
        for path in (ROOT / "tests").rglob("*.py")
        for line in calls_without_atol(path.read_text(encoding="utf-8"))
    ] == []
