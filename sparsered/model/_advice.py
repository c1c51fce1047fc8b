"""What numbers look like when their rows do not sum to 1, and what to do about it."""

import math
from collections.abc import Callable, Mapping

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, entry_rows, row_sums
from sparsered.errors import ModelError

#: The remedies for a caller who holds the arrays. ``{}`` stands for the precision that would do.
FOR_ARRAYS = {
    "transposed": "rows must be source states",
    "percentages": "divide them by 100",
    "rounding": "pass precision={} to Model to have the rows renormalised",
    "rates": "pass continuous=True",
    "counts": "divide each row by its sum, or pass counts=True to load or to a converter",
}
_EMPTY = {
    "transition": "an absorbing state needs a self-loop",
    "emission": "that state emits nothing, so give silence a symbol of its own",
}


def _rounded(matrix: csr_array, total: float) -> Array:
    """Which rows miss the total by no more than cutting their values short could explain."""
    shares = matrix.data / total
    places = next((k for k in (2, 3) if np.allclose(shares, shares.round(k), rtol=1e-7, atol=0)), 4)
    allowed = np.clip(0.4995 * 10.0**-places * np.diff(matrix.indptr), 1e-4, 0.05)
    return np.abs(row_sums(matrix) / total - 1) <= allowed


@np.errstate(all="ignore")
def _advice(
    matrix: csr_array, wrong: Array, what: str, remedies: Mapping[str, str]
) -> tuple[int, str]:
    """The row to blame among the ``wrong`` ones, and the end of a message that gives its sum.

    A remedy that is left out does not apply, as when the numbers are known to be no rates.
    """
    sums = row_sums(matrix)
    filled, row = sums > 0, int(np.argmax(wrong))

    def say(finding: str, remedy: str, precision: str = "") -> tuple[int, str]:
        cure = f": {remedies[remedy].format(precision)}" if remedy in remedies else ""
        return row, f"not 1; {finding}{cure}"

    if not filled[wrong].any():
        return row, f"not 1; {_EMPTY[what]}" if what in _EMPTY else "not 1"
    row = int(np.argmax(wrong & filled))
    near_one, near_hundred = _rounded(matrix, 1), _rounded(matrix, 100)
    if near_hundred[filled].all():
        return say("these look like percentages", "percentages")
    rounding = near_one[filled].all()
    if what != "initial" and matrix.shape[0] == matrix.shape[1]:
        columns = csr_array(matrix.T)
        totals = row_sums(columns)
        for total in (1, 100):
            fits = np.abs(totals - total) <= 1e-9 if rounding else _rounded(columns, total)
            if np.all(fits | (totals == 0)) and 2 * fits.sum() > len(fits):
                finding = f"the columns do sum to {total}, so the matrix looks transposed"
                return say(finding, "transposed")
    if rounding:
        miss = float(np.abs(sums[filled] - 1).max())
        unit = 10.0 ** math.floor(math.log10(miss))
        enough = f"{(math.floor(miss / unit * 1.001) + 1) * unit:.0e}"
        finding = f"no row is off by more than {miss:.1e}, which looks like rounding"
        return say(finding, "rounding", enough)
    whole = np.array_equal(matrix.data, np.rint(matrix.data))
    for total, near in ((100, near_hundred), (1, near_one & (not whole))):
        faulty = filled & ~near
        if near.sum() >= faulty.sum() + (total == 100):
            others = f", and {faulty.sum() - 1:,} more" * int(faulty.sum() > 1)
            return int(np.argmax(faulty)), (
                f"not {total}; {near.sum():,} other row(s) do sum to {total}, so check the "
                f"entries of this one{others}"
            )
    # A table of rates has no use for a diagonal, while counts tend to be largest there.
    loops = np.count_nonzero((entry_rows(matrix) == matrix.indices) & (matrix.data > 0))
    if what == "transition" and "rates" in remedies and 2 * loops < filled.sum():
        finding = "rates or counts" if whole else "rates"
        return row, (
            f"not 1; these look like {finding}: for rates {remedies['rates']}; for "
            f"{'counts' if whole else 'weights'} {remedies['counts']}"
        )
    if whole:
        return say("these look like counts", "counts")
    if what == "emission" and matrix.data.max() <= 1:
        return row, (
            "not 1; a state emits exactly one symbol, so give the chances of marks that can occur "
            f"together as rewards; for weights {remedies['counts']}"
        )
    if sums.max() < 1:
        return say("every row falls short, so a column may be missing; if none is", "counts")
    return say("these look like weights", "counts")


class RowSumError(ModelError):
    """Rows that do not sum to 1. A caller with other options can name its own remedies."""

    #: The part at fault: transition, emission or initial.
    what: str
    worded: Callable[[Mapping[str, str]], str]

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return ModelError, (str(self),)


def row_sum_error(
    matrix: csr_array, wrong: Array, what: str, row_name: Callable[[int], str]
) -> RowSumError:
    def worded(remedies: Mapping[str, str]) -> str:
        row, advice = _advice(matrix, wrong, what, remedies)
        with np.errstate(all="ignore"):
            return f"{row_name(row)} sums to {matrix[[row]].sum():.12g}, {advice}"

    error = RowSumError(worded(FOR_ARRAYS))
    error.what, error.worded = what, worded
    return error


def unlike_rates(matrix: csr_array) -> str | None:
    """Why a table that is to be read as rates may hold something else."""
    with np.errstate(all="ignore"):
        sums, loops = row_sums(matrix), matrix.diagonal()
        if not (looping := (loops > 0) & (sums > loops)).any():
            return None
        for total, kind in ((1, "probabilities"), (100, "percentages")):
            if _rounded(matrix, total)[sums != 0].all():
                return f"each row sums to {total}, as {kind} do"
    return "most of the diagonal is positive" if 2 * looping.sum() > len(sums) else None
