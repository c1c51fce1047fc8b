"""The conditions that make a partition lumpable. Each is measured in one pass."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, entry_rows, from_parts, parts, read_only
from sparsered.errors import SparseredError
from sparsered.kernels import mismatch as spread
from sparsered.kernels import quotient
from sparsered.lumping import ordinary_lumping
from sparsered.model import DEFAULT_RTOL, Inferred, Model, generator, numeric, valuation
from sparsered.reduction import by_first_appearance
from sparsered.refinement import Balance

_SHOWN = 4


@dataclass(frozen=True, kw_only=True)
class Mismatch:
    """Two states of one block that are not alike.

    Attributes
    ----------
    states : (int, int)
    what : str
        ``"sends"`` or ``"receives"`` for the mass exchanged with ``block``. Otherwise ``"symbol"``,
        ``"label"``, ``"reward"``, ``"start"``, ``"leak"`` (slow moves), ``"silence"`` (only the
        first can stay silent for ever), or ``"weight"`` (mass enters the second state, which has
        no weight, from the first or from a start).
    block : int or None
        Numbered by first appearance.
    masses : (float, float)
        The quantity in which they differ, for each of the two states.
    """

    states: tuple[int, int]
    what: str
    block: int | None
    masses: tuple[float, float]
    description: str

    def __str__(self) -> str:
        return self.description


def state_text(model: Model, state: Any, *, brief: bool = False) -> str:
    name = repr(model.state_names[state]) if model.state_names else str(state)
    return name if brief else name + valuation(model.variables, state)


def checked_weights(model: Model, weights: Any) -> Array:
    values = numeric(weights, "weights").astype(np.float64)
    if values.shape != (model.n_states,):
        raise SparseredError(
            f"weights needs one value for each of {model.n_states} states, "
            f"but its shape is {values.shape}"
        )
    if (wrong := ~((values >= 0) & (values < np.inf))).any():
        state = int(np.argmax(wrong))
        raise SparseredError(
            f"the weight of state {state_text(model, state)} is {values[state]}, "
            "but weights must be finite and not negative"
        )
    if not values.any():
        raise SparseredError("all weights are 0")
    # A power of two keeps the sum of a block from overflowing, and rounds nothing.
    return values * 2.0**-32 if values.max() > 1e290 else values


class Conditions:
    """Each method returns the worst breach of one condition, or None if it holds.

    With ``weights``, states without weight or block are left out, and masses are per share of a
    block. ``defect`` and ``residual`` gather the absolute and relative differences seen so far.
    """

    def __init__(
        self, model: Model, blocks: Array, rtol: float, weights: Array | None = None
    ) -> None:
        self.model, self.blocks, self.rtol = model, blocks, rtol
        self.defect = self.residual = 0.0
        self.n_blocks = int(blocks.max()) + 1
        self.shares = None
        if weights is not None:
            blocks = np.where(weights > 0, blocks, -1).astype(np.int32)
            self.shares = quotient.shares(blocks, self.n_blocks, read_only(weights))
            blocks[self.shares == 0] = -1
        self._counted = blocks
        self._groups = quotient.group(blocks, self.n_blocks)

    def sends(self) -> Mismatch | None:
        return self._exchange(self.model.transition, "sends")

    def receives(self) -> Mismatch | None:
        matrix, shares = generator(self.model), self.shares
        if shares is not None:
            sources, targets = entry_rows(matrix), matrix.indices
            data = matrix.data * (shares[sources] / np.where(shares > 0, shares, np.inf)[targets])
            matrix = from_parts(matrix.indptr, targets, data, len(shares))
        return self._exchange(csr_array(matrix.T), "receives")

    def unweighted_stay_empty(self) -> Mismatch | None:
        """No mass may enter a state that has no weight."""
        model, empty = self.model, self._counted < 0
        if not empty.any():
            return None
        for matrix, moving in ((model.initial, False), (model.transition, True)):
            if matrix is None:
                continue
            rows = entry_rows(matrix)
            entering = empty[matrix.indices] & (~empty[rows] if moving else True)
            if not entering.any():
                continue
            entry = np.argmax(matrix.data * entering)
            row, state, mass = int(rows[entry]), int(matrix.indices[entry]), matrix.data[entry]
            self.defect = max(self.defect, float(mass) * moving)
            source = f"state {state_text(model, row)}" if moving else f"start {row}"
            return Mismatch(
                states=(row if moving else state, state),
                what="weight",
                block=None,
                masses=(0.0, float(mass)),
                description=f"state {state_text(model, state)} is dropped or has no weight, "
                f"but {source} gives it {mass:.15g}",
            )
        return None

    def starts(self) -> Mismatch | None:
        if (initial := self.model.initial) is None:
            return None
        matrix, scale = csr_array(initial.T), ""
        if self.shares is not None:
            matrix.data = matrix.data / np.maximum(self.shares[entry_rows(matrix)], 5e-324)
            scale = ", per share of their block"
        if (found := self._widest(matrix)[1]) is None:
            return None
        return self._mismatch(found, "start", f"have {{}} and {{}} in start {found[1]}{scale}")

    def symbols(self) -> Mismatch | None:
        model = self.model
        if mismatch := self._vectors("label", dict(model.labels)):
            return mismatch
        if (emission := model.emission) is None or (found := self._widest(emission)[1]) is None:
            return None
        symbol = model.symbol_names[found[1]] if model.symbol_names else found[1]
        return self._mismatch(found, "symbol", "have probability {} and {} of emitting", symbol)

    def rewards(self) -> Mismatch | None:
        return self._vectors("reward", dict(self.model.rewards)) or self._vectors(
            "reward", dict(self.model.transition_rewards)
        )

    def near_miss(self) -> Mismatch | None:
        """Given numbers that differ by less than the tolerance for rounded sums."""
        blocks = self.blocks
        if not isinstance(self.rtol, Inferred):
            return None
        finer = ordinary_lumping(self.model, self.rtol, blocks).blocks
        firsts = by_first_appearance(blocks)[1][blocks]
        parted = finer != finer[firsts]
        parted[firsts[parted]] = True
        tight = Conditions(self.model, blocks, DEFAULT_RTOL)
        tight._groups = quotient.group(np.where(parted, blocks, np.int32(-1)), self.n_blocks)
        return tight.rewards() or tight.symbols() or tight.sends()

    def leaks(self) -> Mismatch | None:
        """Slow moves that shift the shares, which the masses received cannot show."""
        blocks = self._counted
        drift = Balance(self.model.transition, self.shares, self.rtol).drift(blocks)
        if drift is None:
            return None
        members = np.flatnonzero(blocks == blocks[np.argmax(drift.gross > 0)])
        order = members[np.lexsort((drift.parts[members], drift.net[members]))]
        first, second = sorted(order[[0, -1]].tolist())
        found = (first, second), 0, (float(drift.net[first]), float(drift.net[second]))
        return self._mismatch(found, "leak", "drift apart, as slow moves take {} and {} from them")

    def _vectors(self, what: str, vectors: dict[str, Array]) -> Mismatch | None:
        for name, values in vectors.items():
            if found := self._widest(csr_array(values[:, None].astype(np.float64)))[1]:
                return self._mismatch(found, what, f"have {{}} and {{}} for the {what}", name)
        return None

    def _exchange(self, matrix: csr_array, what: str) -> Mismatch | None:
        sending = what == "sends"
        targets = np.maximum(self.blocks, 0)
        gap, found = self._widest(matrix, targets, sending and self.model.continuous)
        self.defect = max(self.defect, gap)
        if found is None:
            return None
        members = np.flatnonzero(self.blocks == found[1])
        shown = [state_text(self.model, state, brief=True) for state in members[:_SHOWN]]
        block = f"block {found[1]} {{{', '.join(shown)}{', ...' * (len(members) > _SHOWN)}}}"
        (first, second), masses = found[0], found[2]
        verb, way = ("send", "into") if sending else ("receive", "from")
        if self.model.continuous and found[1] == self.blocks[first]:
            block += ", net of their exit rates"
        if self.shares is not None and not sending:
            block += ", per share of their block"
        return Mismatch(
            states=(first, second),
            what=what,
            block=found[1],
            masses=masses,
            description=f"{self._pair(found[0])} {verb} {masses[0]:.15g} and {masses[1]:.15g} "
            f"{way} {block}",
        )

    def _pair(self, states: tuple[int, int]) -> str:
        return f"states {state_text(self.model, states[0])} and {state_text(self.model, states[1])}"

    def _mismatch(self, found: Any, what: str, template: str, name: object = None) -> Mismatch:
        states, _, masses = found
        text = f"{self._pair(states)} {template.format(*(f'{mass:.15g}' for mass in masses))}"
        text += "" if name is None else f" {name!r}"
        return Mismatch(states=states, what=what, block=None, masses=masses, description=text)

    def _widest(
        self, matrix: csr_array, columns: Array | None = None, skip_own: bool = False
    ) -> tuple[float, tuple[tuple[int, int], int, tuple[float, float]] | None]:
        """The largest difference; and the states, target and masses of the worst beyond rtol."""
        n_targets = matrix.shape[1] if columns is None else self.n_blocks
        columns = np.arange(n_targets, dtype=np.int32) if columns is None else columns
        scratch = np.zeros(n_targets, spread.TARGET), np.empty(n_targets, np.int32)
        worst = np.zeros(6)
        absolute, relative = spread.widest_spread(
            parts(matrix), self._groups, columns, skip_own, self.rtol, *scratch, worst
        )
        self.residual = max(self.residual, relative)
        if not worst[0]:
            return absolute, None
        _, low, high, target, least, most = worst.tolist()
        (first, one), (second, other) = sorted([(int(low), least), (int(high), most)])
        return absolute, ((first, second), int(target), (one, other))
