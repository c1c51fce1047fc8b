"""Conditions in PRISM's syntax, parsed into a program for a stack of arrays."""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sparsered._support import Array
from sparsered.errors import SparseredError

#: The values of a name for a slice of the states.
Column = Callable[[slice], Array]
#: The column of a name, given whether it was in quotes.
Lookup = Callable[[str, bool], Column]

_DEEPEST = 200
# States are taken in pieces, so that memory does not grow with the depth of the expression.
_PIECE = 1 << 15
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<word>[^\W\d]\w*)"""
    r"""|(?P<quoted>"[^"]*"|'[^']*')|(?P<sign><=>|=>|[<>=!]=|&&|\|\||\S)"""
)
_SPELLINGS = {"==": "=", "and": "&", "&&": "&", "or": "|", "||": "|", "not": "!"}
_TRUTHS = {"true": True, "True": True, "false": False, "False": False}


def _exact(operation: Callable[..., Any]) -> Callable[..., Any]:
    """The operation, refusing whole numbers that wrap around."""

    def checked(*values: Any) -> Any:
        result = operation(*values)
        if result.dtype.kind == "i":
            rough = operation(*(value.astype(np.float64) for value in values))
            if np.any(np.abs(rough - result) > 2.0**62):
                raise SparseredError("a whole number passes 64 bits; multiply by 1.0 first")
        return result

    return checked


def _by_divisor(remainder: Callable[..., Any]) -> Callable[..., Any]:
    """The remainder, as NaN where the divisor is 0. NumPy gives 0 there for whole numbers."""

    def checked(value: Any, divisor: Any) -> Any:
        rest = remainder(value, divisor)
        return rest if np.all(divisor) else np.where(divisor == 0, np.nan, rest)

    return checked


def _round(value: Any) -> Any:
    """Halves go up, as in PRISM."""
    below = np.floor(value)
    return below + (value - below >= 0.5)


def _log(value: Any, base: Any) -> Any:
    """Exact at the powers of the base, where a quotient of logarithms can miss."""
    rough = np.log(value) / np.log(base)
    return np.where(np.float_power(base, np.rint(rough)) == value, np.rint(rough), rough)


class _Operator(NamedTuple):
    apply: Callable[..., Any]
    #: Whether it takes truths or numbers; None for two of a kind.
    takes_truths: bool | None
    gives_truth: bool
    #: How tightly it binds.
    rank: int = 0


_CHOICE = 1
_INFIX = {
    "=>": _Operator(lambda a, b: ~a | b, True, True, 2),
    "<=>": _Operator(np.equal, True, True, 3),
    "|": _Operator(np.logical_or, True, True, 4),
    "&": _Operator(np.logical_and, True, True, 5),
    "=": _Operator(np.equal, None, True, 7),
    "!=": _Operator(np.not_equal, None, True, 7),
    "<": _Operator(np.less, False, True, 8),
    "<=": _Operator(np.less_equal, False, True, 8),
    ">": _Operator(np.greater, False, True, 8),
    ">=": _Operator(np.greater_equal, False, True, 8),
    "+": _Operator(_exact(np.add), False, False, 9),
    "-": _Operator(_exact(np.subtract), False, False, 9),
    "*": _Operator(_exact(np.multiply), False, False, 10),
    "/": _Operator(np.true_divide, False, False, 10),
    "%": _Operator(_by_divisor(np.fmod), False, False, 10),
    "^": _Operator(np.float_power, False, False, 11),
}
_PREFIX = {
    "!": _Operator(np.logical_not, True, True, 6),
    "-": _Operator(_exact(np.negative), False, False, 12),
}
# Each with the number of its arguments; None for two or more.
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    "min": (np.minimum, None),
    "max": (np.maximum, None),
    "floor": (np.floor, 1),
    "ceil": (np.ceil, 1),
    "round": (_round, 1),
    "abs": (_exact(np.abs), 1),
    "mod": (_by_divisor(np.mod), 2),
    "pow": (np.float_power, 2),
    "log": (_log, 2),
}


class _Token(NamedTuple):
    kind: str
    text: str
    start: int

    @property
    def sign(self) -> str:
        return _SPELLINGS.get(self.text, self.text)

    def __str__(self) -> str:
        return f"{self.text[:40]!r} at column {self.start + 1}" if self.text else "the end"


class _Parser:
    """Precedence climbing. Each method adds to the program, and says if its value is a truth."""

    def __init__(self, text: str, lookup: Lookup) -> None:
        found = (_Token(str(m.lastgroup), m[0], m.start()) for m in _TOKEN.finditer(text))
        self.tokens = [*found, _Token("end", "", len(text))][::-1]
        self.lookup = lookup
        #: Functions, each with the number of values that it pops. A Column pops none.
        self.program: list[tuple[Callable[..., Any], int]] = []

    def accept(self, sign: str) -> bool:
        if found := self.tokens[-1].sign == sign:
            self.tokens.pop()
        return found

    def expect(self, sign: str) -> None:
        if not self.accept(sign):
            wanted = repr(sign) if sign else "an operator"
            raise SparseredError(f"expected {wanted}, but found {self.tokens[-1]}")

    def apply(self, token: _Token, operator: _Operator, *truths: bool) -> bool:
        if operator.takes_truths is None:
            if truths[0] != truths[1]:
                raise SparseredError(
                    f"{token} has a number on one side, true or false on the other"
                )
        elif any(truth != operator.takes_truths for truth in truths):
            kinds = "numbers", "true or false"
            wanted, found = kinds[::-1] if operator.takes_truths else kinds
            raise SparseredError(f"{token} takes {wanted}, not {found}")
        self.program.append((operator.apply, len(truths)))
        return operator.gives_truth

    def expression(self, rank: int, depth: int) -> bool:
        """As much as is joined by operators of at least that rank."""
        if depth > _DEEPEST:
            raise SparseredError(f"it is nested more than {_DEEPEST} deep")
        truth = self.operand(depth + 1)
        while (operator := _INFIX.get(self.tokens[-1].sign)) and operator.rank >= rank:
            token = self.tokens.pop()
            right = self.expression(operator.rank + (token.sign != "=>"), depth + 1)
            truth = self.apply(token, operator, truth, right)
        token = self.tokens[-1]
        if rank > _CHOICE or not self.accept("?"):
            return truth
        chosen = self.expression(_CHOICE, depth + 1)
        self.expect(":")
        if chosen != self.expression(_CHOICE, depth + 1) or not truth:
            raise SparseredError(f"{token} takes a condition, and then two values of one kind")
        self.program.append((np.where, 3))
        return chosen

    def operand(self, depth: int) -> bool:
        token = self.tokens.pop()
        if operator := _PREFIX.get(token.sign):
            return self.apply(token, operator, self.expression(operator.rank, depth))
        if token.sign == "(":
            truth = self.expression(_CHOICE, depth)
            self.expect(")")
            return truth
        if token.kind == "word" and self.accept("("):
            return self.call(token, depth)
        column = self.column(token)
        self.program.append((column, 0))
        return bool(column(slice(0, 0)).dtype == bool)

    def column(self, token: _Token) -> Column:
        if token.kind == "number" or token.text in _TRUTHS:
            value = np.array([_TRUTHS[token.text] if token.kind == "word" else _number(token)])
            return lambda _: value
        if token.kind == "quoted":
            return self.lookup(token.text[1:-1], True)
        if token.kind == "word" and token.text not in _SPELLINGS:
            return self.lookup(token.text, False)
        if token.text in ("'", '"'):
            raise SparseredError(f"the quote at column {token.start + 1} is never closed")
        raise SparseredError(f"expected a name or a number, but found {token}")

    def call(self, token: _Token, depth: int) -> bool:
        if token.text not in _FUNCTIONS:
            raise SparseredError(f"{token} is no function; those are {', '.join(_FUNCTIONS)}")
        function, count = _FUNCTIONS[token.text]
        operator, given = _Operator(function, False, False), 1
        truth = self.expression(_CHOICE, depth)
        while self.accept(","):
            truth = self.apply(token, operator, truth, self.expression(_CHOICE, depth))
            given += 1
        self.expect(")")
        if given != (count or max(given, 2)):
            raise SparseredError(f"{token} takes {count or '2 or more'} value(s), not {given}")
        return self.apply(token, operator, truth) if count == 1 else False


def _number(token: _Token) -> int | float:
    if not token.text.isdigit():
        if math.isfinite(value := float(token.text)):
            return value
    elif len(token.text) < 100 and int(token.text) < 2**63:
        return int(token.text)
    raise SparseredError(f"the number {token} is too large")


def evaluate(text: str, lookup: Lookup, n_states: int) -> Array:
    """Where the condition holds. An error gives the cause, and leaves the text to the caller."""
    parser = _Parser(text, lookup)
    is_truth = parser.expression(_CHOICE, 0)
    parser.expect("")
    if not is_truth:
        raise SparseredError("it is a number, not true or false; compare it, as in x > 0")
    holds = np.empty(n_states, dtype=bool)
    with np.errstate(all="ignore"):  # As in PRISM, x / 0 is infinite or NaN.
        for first in range(0, n_states, _PIECE):
            states = slice(first, min(first + _PIECE, n_states))
            stack: list[Array] = []
            for function, count in parser.program:
                if count:
                    stack[-count:] = [function(*stack[-count:])]
                else:
                    values = function(states)
                    stack.append(values.astype(np.int64) if values.dtype.kind == "i" else values)
            holds[states] = stack.pop()
    return holds
