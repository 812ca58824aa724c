"""Fill a Jinja template."""

from collections.abc import Callable, Mapping
from typing import Any

import jinja2
import sympy
from nsptgen.codegen.build.cache import TEMPLATES
from nsptgen.codegen.program.operations import eps


def render(
    template: str, filters: Mapping[str, Callable[..., Any]] | None = None, **values: Any
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(filters or {}, number=number, factor=factor)
    environment.tests.update(filters or {})
    try:
        return environment.get_template(template).render(**values)
    except jinja2.TemplateError as error:
        raise OSError(f"cannot render {template} from {TEMPLATES}: {error}") from error


def number(value: sympy.Expr) -> str:
    """Return an exact coefficient as code, with its numerical part rounded once."""
    # A root in a loop would be a call to libm, so the kernel keeps this one ready.
    value = value.xreplace({sympy.sqrt(eps): sympy.Symbol("root_eps")})
    numeric, symbolic = value.as_independent(*value.free_symbols, as_Add=False)
    literal = repr(float(numeric.evalf(30)))
    return literal if symbolic == 1 else f"{literal} * ({symbolic.evalf(17)})"


def factor(value: sympy.Expr, leading: bool) -> str:
    """Return the text that goes before a term of a sum to give it this coefficient."""
    plus = "" if leading else " + "
    if value == -1:
        return "-" if leading else " - "
    return plus if value == 1 else f"{plus}{number(value)} * "
