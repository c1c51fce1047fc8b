"""A model as model checkers' files hold it: ``init`` is a label, and rewards come per jump."""

import numpy as np
from scipy.sparse import csr_array, diags_array

from sparsered._support import Array, row_sums
from sparsered.errors import notice
from sparsered.model import Model


def check_common(model: Model) -> str | None:
    """Why no model checker's format can hold the model, if so."""
    if "init" in model.labels:
        return "a label named 'init' would be read back as the initial states"
    if model.continuous and model.transition_rewards:
        for name, values in jump_rewards(model, jumps(model)).items():
            if not np.isfinite(values).all():
                return f"the transition reward {name!r} overflows when divided by the exit rate"
    return None


def labels_with_init(model: Model) -> dict[str, Array]:
    """The labels, after ``init`` if the model has initial states."""
    if (initial := model.initial) is None:
        return dict(model.labels)
    marked = np.zeros(model.n_states, dtype=bool)
    marked[initial.indices] = True
    if marked.sum() < initial.shape[0]:
        notice(
            f"the {initial.shape[0]:,} starts are {marked.sum():,} distinct states; the file "
            "marks each once, so repeats were merged"
        )
    elif np.any(np.diff(initial.indices) < 0):
        notice("the file marks initial states as a set, so they will be read back in state order")
    return {"init": marked, **model.labels}


def jumps(model: Model) -> csr_array:
    """The transitions, with a self-loop of rate 1 where a CTMC has no exit.

    Storm needs a row for each state, and a transition reward needs a jump to be earned on.
    """
    matrix = model.transition
    stuck = np.diff(matrix.indptr) == 0
    return csr_array(matrix + diags_array(stuck.astype(np.float64))) if stuck.any() else matrix


def jump_rewards(model: Model, matrix: csr_array) -> dict[str, Array]:
    """Each transition reward as the amount that any jump out of a state earns."""
    exits = row_sums(matrix) if model.continuous and model.transition_rewards else 1.0
    with np.errstate(over="ignore"):
        return {name: values / exits for name, values in model.transition_rewards.items()}


def reward_names(model: Model) -> list[str]:
    return list(dict.fromkeys([*model.rewards, *model.transition_rewards]))


def is_unicode(name: str) -> bool:
    """False for a lone surrogate, which UTF-8 cannot spell."""
    return name.encode(errors="replace").decode() == name


def notice_untyped(path: object) -> None:
    notice(f"{path} cannot state that it holds a CTMC; load it with continuous=True (--ctmc)")
