"""Searches for a difference. Whatever they suspect is replayed as one word before it counts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, hstack

from sparsered._support import Array, from_parts, parts
from sparsered.equivalence._walk import Sides, Walk, entrywise, in_reverse, logarithms, transposed
from sparsered.kernels import witness_search
from sparsered.kernels.witness_search import Vector

# With no more starts or tests than this, each gets a stream of its own.
_FEW = 8
_LOOKAHEAD = 12
# The tree search adds without compensation.
_TREE_ROUNDING = 1e-9
_SPARE_ENTRIES = 2**22

Mixes = Callable[[int], Array]


@dataclass(frozen=True)
class Difference:
    """From a joint start, after the letters of a word, a test fails."""

    start: int
    word: list[int]
    test: int
    vector: Vector


class Search:
    """Keeps the shortest difference found. ``horizon`` shrinks so that only shorter ones follow."""

    def __init__(self, walk: Walk, horizon: int) -> None:
        self.walk, self.pair, self.horizon = walk, walk.pair, horizon
        self.found: Difference | None = None
        self._by_state = transposed(self.pair.starts)
        self._lookahead = 0

    def streams(self, budget: float) -> int:
        """Follow random positive mixes of the letters. Returns the number of steps covered."""
        walk, n_starts = self.walk, self.pair.starts.shape[0]
        if n_starts <= _FEW:
            share = budget / n_starts
            return min(self._forward(k, [], walk.mix, self.horizon, share) for k in range(n_starts))
        # Forward, every test is seen from a mix of starts. Backward, every start is seen.
        tests: Sequence[int | Array] = range(walk.n_tests)
        if walk.n_tests > _FEW:
            tests = [walk.mix(-1, walk.n_tests)]
        covered = [self._backward(test, budget / 2 / len(tests)) for test in tests]
        return min(*covered, self._forward(None, [], walk.mix, self.horizon, budget / 2))

    def _forward(
        self, start: int | None, prefix: list[int], mixes: Mixes, steps: int, budget: float
    ) -> int:
        walk = self.walk
        limit = walk.work + budget
        vector = walk.start(walk.mix(-1, self.pair.starts.shape[0]) if start is None else start)
        for letter in prefix:
            vector = walk.forward(vector, letter)
        origin, count = vector, 0
        while True:
            test, gap = walk.widest(vector)
            if gap > self.pair.allowance(len(prefix) + count):
                self._sharpen(start, prefix, origin, mixes, count, test)
                return count
            if count >= steps or walk.work >= limit:
                return count
            vector, count = walk.forward(vector, mixes(count)), count + 1

    def _backward(self, test: int | Array, budget: float) -> int:
        walk = self.walk
        limit, sides, count = walk.work + budget, walk.test(test), 0
        while True:
            start, gap = walk.widest_column(sides, self._by_state)
            if gap > self.pair.allowance(count):
                break
            if count >= self.horizon or walk.work >= limit:
                return count
            sides, count = walk.backward(sides, walk.mix(count)), count + 1
        self._forward(start, [], lambda time: walk.mix(count - 1 - time), count, np.inf)
        return count

    def _sharpen(
        self, start: int | None, prefix: list[int], vector: Vector, mixes: Mixes, n: int, test: int
    ) -> None:
        """Replace each of n mixes by one letter, and a mix of starts by one start.

        A ratio of sums lies between its terms' ratios, so the best term never narrows the gap.
        """
        walk = self.walk

        def advance(sides: Sides, index: int) -> Sides:
            return walk.backward(sides, mixes(n - 1 - index))

        if start is None:
            sides = walk.test(test)
            for index in range(n):
                sides = advance(sides, index)
            start = max(0, walk.widest_column(sides, self._by_state)[0])
            vector = walk.start(start)
        word = list(prefix)
        if walk.n_letters == 1:
            word += [0] * n
        else:
            for sides in in_reverse(walk.test(test), advance, 0, n):
                even, odd = (entrywise(vector, side) for side in walk.earlier(sides))
                word.append(max(0, walk.widest_column((even, odd), walk.letters)[0]))
                vector = walk.forward(vector, word[-1])
        self._replay(start, word)

    def _replay(self, start: int, word: list[int]) -> None:
        walk = self.walk
        vector = walk.start(start)
        for length in range(min(len(word), self.horizon) + 1):
            test, gap = walk.widest(vector)
            if gap > self.pair.allowance(length):
                self.found = Difference(start, word[:length], test, vector)
                self.horizon = length - 1
                return
            if length < len(word):
                vector = walk.forward(vector, word[length])

    def steer(self, budget: float) -> None:
        """Try the words that lead to each state, which a mix swamps if the way there is rare.

        Then, while the budget lasts, search afresh from the end of each such word: a difference
        may lie behind one rare branch and show only after another.
        """
        walk, starts = self.walk, self.pair.starts
        if self.horizon < 0 or (walk.n_letters == 1 and starts.shape[0] <= _FEW):
            return
        limit = walk.work + budget
        outputs = self._outputs_with_lookahead(budget / 2)
        tree = _Tree(walk, outputs, starts.nnz, starts.shape[0])
        suspect = tree.grow(starts, self.horizon, 0, limit - walk.work)
        if suspect is not None:
            self._examine(*suspect)
        branch = _Tree(walk, outputs, self.pair.n_states, 1)
        for node in range(tree.n_nodes if tree.n_nodes > 1 else 0):
            start, prefix = tree.path(node)
            if walk.work >= limit or len(prefix) > self.horizon:
                return
            suspect = branch.grow(tree.row(node), self.horizon, len(prefix), limit - walk.work)
            if suspect is not None:
                self._examine(start, prefix + suspect[1])

    def _examine(self, start: int, word: list[int]) -> None:
        before = self.found
        self._replay(start, word[:-1])
        if self.found is before and len(word) <= self.horizon:
            steps = min(_LOOKAHEAD, self.horizon - len(word))
            self._forward(start, word, self._lookahead_mix, steps, np.inf)

    def _lookahead_mix(self, time: int) -> Array:
        return self.walk.mix(self._lookahead - 1 - time)

    def _outputs_with_lookahead(self, budget: float) -> csr_array:
        """The outputs and one more, which sums up the next few observations of each state."""
        walk, limit = self.walk, self.walk.work + budget
        sides, self._lookahead = walk.test(walk.mix(-1, walk.n_tests)), 0
        while self._lookahead < min(_LOOKAHEAD, self.horizon - 1) and walk.work < limit:
            sides = walk.backward(sides, walk.mix(self._lookahead))
            self._lookahead += 1
        columns = np.exp([logarithms(side, self.pair.n_states) for side in walk.earlier(sides)])
        columns /= max(1.0, columns.max())
        return csr_array(hstack([self.pair.outputs, csr_array(columns.T)], format="csr"))


class _Tree:
    """The memory of ``witness_search.explore``."""

    def __init__(self, walk: Walk, outputs: csr_array, n_entries: int, n_roots: int) -> None:
        self.walk, self.outputs, self.n_nodes = walk, outputs, 0
        n_states = walk.pair.n_states
        room = n_entries + 4 * n_states + min(_SPARE_ENTRIES, 64 * n_states**2)
        self.nodes = np.empty((n_roots + room // 4, 3), dtype=np.int32)
        self.bounds = np.empty(len(self.nodes) + 1, dtype=np.int64)
        self.states, self.masses = np.empty(room, dtype=np.int32), np.empty(room)

    def grow(
        self, roots: csr_array, horizon: int, depth: int, budget: float
    ) -> tuple[int, list[int]] | None:
        """Search from roots at that depth. Returns a root and a word that seem to differ."""
        walk, pair, n_roots = self.walk, self.walk.pair, roots.shape[0]
        self.nodes[:n_roots] = -1, -1, depth
        self.bounds[: n_roots + 1] = roots.indptr
        self.states[: roots.nnz], self.masses[: roots.nnz] = roots.indices, roots.data
        n_states, n_seen, width = pair.n_states, pair.letters.nnz + 1, self.outputs.shape[1]
        sizes = (walk.n_letters, walk.n_letters, n_seen, n_seen, n_states, width)
        node, letter, self.n_nodes, work = witness_search.explore(
            (walk.step, walk.letters, parts(self.outputs)),
            (self.nodes, self.bounds, self.states, self.masses),
            n_roots,
            np.array([budget, horizon, pair.allowance(0) + _TREE_ROUNDING, pair.slack]),
            tuple(map(np.zeros, (n_states, n_states, width, n_seen))),
            tuple(np.zeros(size, dtype=np.int32) for size in sizes),
        )
        walk.work += work + n_states + n_seen // 8 + 10_000
        if node < 0:
            return None
        root, word = self.path(node)
        return root, [*word, letter]

    def path(self, node: int) -> tuple[int, list[int]]:
        word = []
        while self.nodes[node, 0] >= 0:
            node, letter = self.nodes[node, :2].tolist()
            word.append(letter)
        self.walk.work += 100 * len(word)
        return node, word[::-1]

    def row(self, node: int) -> csr_array:
        entries = slice(*self.bounds[node : node + 2])
        ends = np.array([0, entries.stop - entries.start], dtype=np.int32)
        return from_parts(ends, self.states[entries], self.masses[entries], self.walk.pair.n_states)
