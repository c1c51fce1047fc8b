"""hmmlearn's ``CategoricalHMM``."""

from typing import Any

import numpy as np

from sparsered.errors import FormatError, SparseredError, notice
from sparsered.interop._common import (
    as_model,
    check_dense,
    from_stochastic,
    notice_single_time,
    require,
)
from sparsered.model import Model
from sparsered.reduction import Reduction

_PARAMETERS = ("startprob_", "transmat_", "emissionprob_")


def from_hmmlearn(hmm: Any) -> Model:
    """The Model of an ``hmmlearn.hmm.CategoricalHMM`` that is fitted or has its parameters set."""
    if not isinstance(hmm, require("hmmlearn.hmm", "hmmlearn").CategoricalHMM):
        raise SparseredError(
            "expected hmmlearn's CategoricalHMM, which emits one symbol in each step, not "
            + type(hmm).__name__
        )
    if missing := [name for name in _PARAMETERS if not hasattr(hmm, name)]:
        raise SparseredError(f"the CategoricalHMM has no {' or '.join(missing)}; fit it first")
    initial = np.atleast_2d(hmm.startprob_)
    return from_stochastic(hmm.transmat_, emission=hmm.emissionprob_, initial=initial)


def to_hmmlearn(model: Model | Reduction) -> Any:
    """An ``hmmlearn.hmm.CategoricalHMM`` whose ``score`` is the model's ``log_likelihood``.

    The model must be a discrete-time HMM with one start and no labels or rewards. hmmlearn is
    dense, so each matrix may have at most 1e8 entries. ``fit`` goes on from these parameters.
    """
    notice_single_time(model, "the score of a sequence")
    model = as_model(model)
    hmmlearn = require("hmmlearn.hmm", "hmmlearn")
    emission, initial = model.emission, model.initial
    if model.continuous:
        raise FormatError("hmmlearn cannot hold a continuous-time model")
    if emission is None:
        raise FormatError("hmmlearn needs an emission; add one with model.replace(emission=...)")
    if initial is None or initial.shape[0] != 1:
        raise FormatError(
            "hmmlearn holds one initial distribution, but the model has "
            f"{'none' if initial is None else initial.shape[0]}; choose one with "
            "model.replace(initial=...)"
        )
    if extra := [f for f in ("labels", "rewards", "transition_rewards") if getattr(model, f)]:
        raise FormatError(
            f"hmmlearn cannot hold {' or '.join(extra)}; drop them with "
            f"model.replace({', '.join(f'{field}=None' for field in extra)})"
        )
    n_states, n_symbols = emission.shape
    check_dense("a matrix of hmmlearn", n_states, max(n_states, n_symbols), "reduce it first")
    if model.state_names or model.symbol_names:
        notice("hmmlearn has no place for names, so it only numbers the states and symbols")
    hmm = hmmlearn.CategoricalHMM(n_components=n_states, n_features=n_symbols, init_params="")
    hmm.startprob_ = initial.toarray()[0]
    hmm.transmat_ = model.transition.toarray()
    hmm.emissionprob_ = emission.toarray()
    return hmm
