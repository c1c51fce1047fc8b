"""From a reader's draft to a Model: the type of chain, missing rows and rounded numbers."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, issparse

from sparsered._support import Array, entry_rows, row_sums
from sparsered.errors import FormatError, ModelError, notice
from sparsered.io.draft import _rounding
from sparsered.io.draft._draft import Draft, Entries, Options
from sparsered.model import (
    FLOAT32_PRECISION,
    Given,
    Model,
    Part,
    RowSumError,
    Validator,
    rounded_to_float32,
    unlike_rates,
    with_rounding,
)

_CTMC = "continuous=True (--ctmc)"
_DTMC = "continuous=False (--dtmc)"
_COUNTS = "counts=True (--counts)"
_TRANSPOSED = "transposed=True (--transposed)"


class _HandedOver(csr_array):  # type: ignore[misc]
    """A matrix that no caller holds. Model's protective copy of it would double the memory."""

    def copy(self) -> csr_array:
        return csr_array(self)


def build(path: Path, draft: Draft, options: Options) -> Model:
    """The model that the draft describes. Its errors name the file that is at fault."""
    try:
        return _build(path, draft, options)
    except RowSumError as error:
        message = error.worded(_remedies(error.what, draft, options))
        raise ModelError(f"{draft.origins.get(error.what, path)}: {message}") from None
    except ModelError as error:
        message = str(error).replace("pass continuous=True", f"pass {_CTMC}")
        if "looks transposed (" in message:
            message += f"; {_transposing(options)}"
        part = message.removeprefix("the ").partition(" ")[0]
        raise ModelError(f"{draft.origins.get(part, path)}: {message}") from None


def _transposing(options: Options) -> str:
    return f"{'leave out' if options.transposed else 'pass'} {_TRANSPOSED}"


def _remedies(what: str, draft: Draft, options: Options) -> dict[str, str]:
    """What the caller of ``load`` can do about rows that do not sum to 1."""
    divide = f"pass {_COUNTS} to divide each row by its sum"
    part = getattr(draft, what)
    if not isinstance(part, Entries) or (what == "emission" and not _is_whole(part)):
        divide = "divide each row by its sum"
    remedies = dict.fromkeys(("percentages", "rounding", "counts"), divide)
    remedies["transposed"] = "rows must be states"
    if what == "transition":
        remedies["transposed"] = _transposing(options)
        if draft.continuous is None and options.continuous is None:
            remedies["rates"] = f"pass {_CTMC}"
            remedies["transposed"] += f", or for rates pass {_CTMC}"
    return remedies


def _is_whole(entries: Entries) -> bool:
    return np.array_equal(entries.matrix.data, np.rint(entries.matrix.data))


def _read_percentages(where: Path, entries: Entries, what: str) -> bool:
    """Divide by 100 if every row sums to that, as nearly as its digits allow."""
    with np.errstate(all="ignore"):
        sums = row_sums(entries.matrix)
    filled = sums != 0
    if not filled.any() or not np.all(np.abs(sums[filled] - 100) <= 5):
        return False
    shares = _rounding.hundredths(entries)
    if not _rounding.sums_to_one(shares)[filled].all():
        return False
    notice(f"{where}: the {what} rows sum to 100, so they were read as percentages")
    entries.matrix, entries.digits = shares.matrix, shares.digits
    return True


def _build(path: Path, draft: Draft, options: Options) -> Model:
    entries = draft.transition
    if entries.matrix.shape[0] != entries.matrix.shape[1]:
        raise ModelError(f"the matrix must be square, but its shape is {entries.matrix.shape}")
    if options.transposed:
        if draft.jump_rewards or draft.transition_rewards:
            raise FormatError(f"{path} has transition rewards, so it cannot be transposed")
        entries = entries.transposed()
    if options.counts:
        if options.continuous:
            raise ModelError(f"{_COUNTS} gives a DTMC, so it cannot go with {_CTMC}")
        _divide_rows(entries, "transition", draft)
    continuous = _is_continuous(path, draft, entries, options)
    if continuous and draft.unterminated:
        notice(f"{path} ends in the middle of a line; check that its last rate is not cut off")
    if (
        continuous
        and draft.continuous is None
        and not draft.chain_only
        and (doubt := unlike_rates(entries.matrix))
    ):
        notice(f"{path}: these numbers do not look like rates, since {doubt}; check {_CTMC}")
    if draft.assumed_start:
        notice(f"{path} has no .lab, so it starts in state 0; initial= (--initial) changes that")
    found: dict[Part, Given | None] = {}
    if continuous:
        found |= _rounded_rates(draft, entries)
    else:
        found["transition"] = _rounded_probabilities(draft, entries, "transition")
    emission, initial = draft.emission, draft.initial
    for what, part in (("emission", emission), ("initial", initial)):
        if isinstance(part, Entries):
            # Other numbers may be the chances of separate marks, which dividing would make alike.
            if options.counts and (what == "initial" or _is_whole(part)):
                _divide_rows(part, what, draft)
            _read_percentages(draft.origins.get(what, path), part, what)
            found[what] = _rounded_probabilities(draft, part, what)
    matrix = entries.matrix
    expected = {name: _expected(matrix, value) for name, value in draft.jump_rewards.items()}
    if not continuous:
        matrix = _with_absorbing(path, matrix, draft)
    model = Model(
        _HandedOver(matrix) if draft.disposable else matrix,
        emission=emission.matrix if isinstance(emission, Entries) else emission,
        initial=initial.matrix if isinstance(initial, Entries) else initial,
        labels=draft.labels,
        rewards=draft.rewards,
        transition_rewards=expected | draft.transition_rewards,
        variables=draft.variables,
        continuous=continuous,
        state_names=draft.state_names,
        symbol_names=draft.symbol_names,
        precision=draft.precision,
    )
    rounded = {part: given for part, given in found.items() if given is not None}
    return with_rounding(model, rounded, draft.jump_rewards)


def _rounded_probabilities(draft: Draft, entries: Entries, what: str) -> Given | None:
    if (given := _rounding.renormalise(entries, what)) is not None or draft.precision is not None:
        return given
    precision = _rounding.shown_precision(entries, draft.usual_digits, balanced=True)
    return Given.of(entries.matrix.data, precision) if precision else None


def _rounded_rates(draft: Draft, entries: Entries) -> dict[Part, Given]:
    found: dict[Part, Given] = {}
    precision, rates = _rounding.balance(entries), entries.matrix.data
    if draft.precision is None:
        balanced = not precision and bool(rates.min(initial=0) < 0)
        precision = max(
            precision, _rounding.shown_precision(entries, draft.usual_digits, balanced=balanced)
        )
        if draft.float32 and rounded_to_float32(rates, balanced=False, typed=True):
            precision = FLOAT32_PRECISION
        for name, per_jump in draft.jump_rewards.items():
            printed = entries.digits is not None and not issparse(per_jump)
            if printed and (shown := _rounding.precision_per_jump(per_jump, draft.usual_digits)):
                found["transition_rewards", name] = Given(shown)
    if precision:
        found["transition"] = Given.of(rates[rates > 0], precision)
    return found


def _expected(matrix: csr_array, per_jump: Any) -> Any:
    if issparse(per_jump):
        return per_jump
    exits = csr_array((np.maximum(matrix.data, 0), matrix.indices, matrix.indptr), matrix.shape)
    with np.errstate(all="ignore"):
        return per_jump * row_sums(exits)


def _state(draft: Draft, state: Any) -> str:
    return Validator(draft.n_states, draft.state_names).named(state)


def _divide_rows(entries: Entries, what: str, draft: Draft) -> None:
    def name(row: Any) -> str:
        return (
            f"initial row {row}" if what == "initial" else f"the {what} row of {_state(draft, row)}"
        )

    matrix = entries.matrix
    if not np.all(valid := np.isfinite(matrix.data) & (matrix.data >= 0)):
        entry = int(np.argmin(valid))
        raise ModelError(f"{name(entry_rows(matrix)[entry])} has the count {matrix.data[entry]:g}")
    matrix.sum_duplicates()
    with np.errstate(all="ignore"):
        sums = row_sums(matrix)
    if not np.isfinite(sums).all():
        raise ModelError(f"{name(np.argmax(sums))} has counts that overflow when summed")
    matrix.data = matrix.data / np.repeat(np.where(sums > 0, sums, 1), np.diff(matrix.indptr))
    entries.digits = None


def _empty_rows(matrix: csr_array) -> Array:
    if matrix.data.all():
        return matrix.indptr[1:] == matrix.indptr[:-1]
    return np.bincount(entry_rows(matrix)[matrix.data != 0], minlength=matrix.shape[0]) == 0


def _with_absorbing(path: Path, matrix: csr_array, draft: Draft) -> csr_array:
    empty = _empty_rows(matrix)
    if not empty.any():
        return matrix
    notice(
        f"{path}: {empty.sum():,} state(s) without transitions became absorbing, the first being "
        f"{_state(draft, np.argmax(empty))}"
    )
    return csr_array(matrix + diags_array(empty.astype(np.float64)))


def _is_continuous(path: Path, draft: Draft, entries: Entries, options: Options) -> bool:
    stated, asked = draft.continuous, False if options.counts else options.continuous
    if stated is not None and asked is not None and stated != asked and not options.counts:
        kind, option = ("CTMC", _DTMC) if stated else ("DTMC", _CTMC)
        raise FormatError(f"{path} states that it holds a {kind}; leave out {option}")
    if asked or options.counts:
        return bool(asked)
    if stated or (stated is not None and entries.digits is None):
        return stated
    matrix = entries.matrix
    undecided = stated is None and asked is None
    if not np.all((matrix.data >= 0) & (matrix.data < np.inf)):
        negative = matrix.data < 0
        on_diagonal = entry_rows(matrix)[negative] == matrix.indices[negative]
        if undecided and negative.any() and on_diagonal.all():
            notice(f"{path} has a negative diagonal, so it was read as the generator of a CTMC")
            return True
        return False  # The Model names the entry.
    filled = ~_empty_rows(matrix)
    wrong = filled & ~_rounding.sums_to_one(entries)
    if not wrong.any():
        if undecided and draft.chain_only:
            notice(
                f"{path} does not state its type. Its rows sum to 1, so it was read as a DTMC; "
                f"{_CTMC} or {_DTMC} settles it"
            )
        return False
    with np.errstate(over="ignore"):
        sums = row_sums(matrix)
    if undecided and draft.chain_only:
        columns = entries.transposed()
        transposed = np.all(_rounding.sums_to_one(columns) | _empty_rows(columns.matrix))
        if not transposed and 2 * np.sum(filled & (abs(sums - 1) > 0.25)) > filled.sum():
            notice(
                f"{path} does not state its type. Most of its rows are far from summing to 1, so "
                f"it was read as a CTMC; {_CTMC} or {_DTMC} settles it"
            )
            return True
    if not draft.chain_only and _read_percentages(path, entries, "transition"):
        return False
    raise Validator(draft.n_states, draft.state_names).wrong_sums(matrix, wrong, "transition")
