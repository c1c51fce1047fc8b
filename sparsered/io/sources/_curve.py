"""A property as a point on a curve, or the area under one: what ``approximate`` can bound."""

import ast
import math
import operator
import re
from collections.abc import Callable
from typing import Any

from sparsered.approximation import approximate
from sparsered.errors import SparseredError
from sparsered.io.sources._question import Question
from sparsered.model import Model
from sparsered.reduction import Reduction

_FILTER = r'filter\(\w+, (.*), "init"\)'
_POINT_OR_AREA = r'R\{"\w+"\}([^\[]*) \[(?:I=|C<=?)([^\[\]]*)\]'
_BEFORE = r'P([^\[]*) \[F<([^="]*) "\w+"\]'
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "Pow": math.pow,
    "USub": operator.neg,
    "min": min,
    "max": max,
    "floor": math.floor,
    "ceil": math.ceil,
}


def approximate_for(
    question: Question | None,
    model: Model,
    *,
    horizon: float | None = None,
    preserve: str | None = None,
    **settings: Any,
) -> Reduction:
    """``approximate``, so that the bound covers the question's value, if there is a question."""
    if question is None:
        return approximate(model, horizon=horizon, preserve=preserve, **settings)
    time = _time(question, model.continuous)
    if preserve not in (None, "single-time"):
        raise SparseredError(
            f"--preserve {preserve} bounds a divergence, and not the property's value; leave it "
            "out, or use single-time"
        )
    if horizon is not None and horizon < time:
        raise SparseredError(
            f"{question.text} looks as far as time {time:g}, past the horizon {horizon:g}; leave "
            "out --horizon, or give a longer one"
        )
    settings |= {"observe": question.observe, "horizon": time if horizon is None else horizon}
    result = approximate(model, preserve="single-time", **settings)
    if model.labels and not result.model.labels and question.as_reward is None:
        raise SparseredError(f"{question.text} needs its label, for which the states are too few")
    return result


def _time(question: Question, continuous: bool) -> float:
    """The last time that the property looks at."""
    form = question.as_reward or question.text
    form = inner[1] if (inner := re.fullmatch(_FILTER, form)) else form
    found = re.fullmatch(_POINT_OR_AREA, form) or (question.stopped and re.fullmatch(_BEFORE, form))
    if not found:
        raise SparseredError(
            f"the error bound does not cover {question.text}: it holds for single times up to a "
            "horizon, as in P=? [F<=t b], P=? [a U<=t b], P=? [F=t b], R=? [I=t] and R=? [C<=t]; "
            "`sparsered reduce` keeps the value exactly"
        )
    if not found[1].endswith("=?"):
        raise SparseredError(
            f"the error bound does not cover {question.text}: however small, an error can cross "
            "the threshold; ask for the value with =?"
        )
    try:
        time = float(_value(ast.parse(found[2].replace("^", "**"), mode="eval").body))
    except (SyntaxError, KeyError, ArithmeticError, ValueError):
        time = math.nan
    if not 0 <= time < math.inf:
        raise SparseredError(f"cannot read the time bound {found[2]}; write it as a number from 0")
    return time if continuous else float(math.ceil(time))


def _value(node: ast.expr) -> Any:
    """Storm puts in the constants of a bound, but leaves the arithmetic undone."""
    match node:
        case ast.Constant(int() | float() as number):
            return number
        case ast.UnaryOp(sign, operand):
            return _ARITHMETIC[type(sign).__name__](_value(operand))
        case ast.BinOp(left, sign, right):
            return _ARITHMETIC[type(sign).__name__](_value(left), _value(right))
        case ast.Call(ast.Name(name), arguments):
            return _ARITHMETIC[name](*map(_value, arguments))
    raise ValueError
