"""hmmlearn's ``CategoricalHMM``, ``GaussianHMM`` and ``GMMHMM``."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from sparsered._support import Array, counted
from sparsered.errors import FormatError, ModelError, SparseredError, notice
from sparsered.interop._common import (
    as_model,
    check_dense,
    from_stochastic,
    notice_single_time,
    require,
)
from sparsered.interop._densities import Densities, components, densities_of, named_densities
from sparsered.model import Model, numeric
from sparsered.reduction import Reduction

_EMISSIONS = {
    "CategoricalHMM": ("emissionprob_",),
    "GaussianHMM": ("means_", "_covars_"),
    "GMMHMM": ("weights_", "means_", "covars_"),
}


def from_hmmlearn(hmm: Any) -> Model:
    """The Model of a ``CategoricalHMM``, ``GaussianHMM`` or ``GMMHMM``, fitted or set by hand.

    Each distinct Gaussian density becomes a symbol, whose name holds its mean and covariance. A
    state that the fit left unused keeps its number, and a reduction drops it.
    """
    hmmlearn = require("hmmlearn.hmm", "hmmlearn")
    kind = next((name for name in _EMISSIONS if isinstance(hmm, getattr(hmmlearn, name))), None)
    if kind is None:
        raise SparseredError(
            f"expected hmmlearn's CategoricalHMM, GaussianHMM or GMMHMM, not {type(hmm).__name__}"
        )
    needed = ("startprob_", "transmat_", *_EMISSIONS[kind])
    if missing := [name.lstrip("_") for name in needed if not hasattr(hmm, name)]:
        raise SparseredError(f"the {kind} has no {' or '.join(missing)}; fit it first")
    initial = np.atleast_2d(numeric(hmm.startprob_, "startprob_"))
    n_states = initial.shape[1]
    transition = _rows(hmm, "transmat_", n_states)
    if transition.shape[1] != n_states:
        raise ModelError(f"transmat_ must be square, but its shape is {transition.shape}")
    if kind == "CategoricalHMM":
        emission, names = _rows(hmm, "emissionprob_", n_states), None
    else:
        emission, names = _density_emission(hmm, n_states, kind == "GMMHMM")
    transition, emission = _filled(transition, emission, initial[0])
    return from_stochastic(transition, emission=emission, initial=initial, symbol_names=names)


def _rows(hmm: Any, name: str, n_states: int) -> Array:
    rows = numeric(getattr(hmm, name), name)
    if rows.ndim != 2 or len(rows) != n_states:
        raise ModelError(
            f"{name} needs a row for each of {n_states:,} states, but its shape is {rows.shape}"
        )
    return rows


def _density_emission(hmm: Any, n_states: int, mixture: bool) -> tuple[Array, list[str]]:
    """The weight of each distinct density in each state; none where a state's is not finite."""
    weights = _rows(hmm, "weights_", n_states) if mixture else np.ones((n_states, 1))
    try:
        densities = densities_of(hmm, n_states, mixture)
        finite = densities.finite().reshape(weights.shape)
    except (ValueError, IndexError):
        raise ModelError(
            f"the means and covariances do not fit {counted(n_states, 'state')} and the "
            f"covariance type {hmm.covariance_type!r}"
        ) from None
    used = (weights != 0) & (finite | (weights == 0)).all(axis=1, keepdims=True)
    symbols, names = densities.symbols(used.ravel())
    emission = np.zeros((n_states, len(names)), dtype=weights.dtype)
    np.add.at(emission, (np.nonzero(used)[0], symbols), weights[used])
    return emission, names


def _filled(transition: Array, emission: Array, start: Array) -> tuple[Array, Array]:
    """Fill in the rows for which a fit saw no data, and which it left as 0 or NaN."""
    stuck, silent = (
        np.count_nonzero(np.nan_to_num(m), axis=1) == 0 for m in (transition, emission)
    )
    if not (stuck.any() or silent.any()):
        return transition, emission
    if not len(starts := np.flatnonzero(start > 0)):
        raise ModelError("startprob_ gives no state a probability; the fit has failed")
    reached = np.isfinite(dijkstra(csr_array(transition > 0), indices=starts, min_only=True))
    if (lost := reached & (silent | np.isnan(transition).any(axis=1))).any():
        state = np.argmax(lost)
        raise ModelError(
            f"state {state} can be reached, but its {'emission' if silent[state] else 'row'} is "
            "empty or not finite; the fit has failed"
        )
    transition, emission = transition.copy(), emission.copy()
    transition[stuck] = 0
    transition[stuck, stuck] = 1
    emission[silent] = emission[starts[0]]
    for states, remark in (
        ((stuck | silent) & ~reached, "unused and never reached, so empty rows were filled in"),
        (stuck & reached, "without transitions, and so absorbing"),
    ):
        if states.any():
            count, first = counted(int(states.sum()), "state"), np.argmax(states)
            notice(f"the fit left {count} {remark}; the first is state {first}")
    return transition, emission


def to_hmmlearn(model: Model | Reduction) -> Any:
    """An ``hmmlearn.hmm.CategoricalHMM`` whose ``score`` is the model's ``log_likelihood``.

    If the symbols are the densities of ``from_hmmlearn``, it is a ``GaussianHMM``, or a ``GMMHMM``
    where a state mixes several.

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
    densities = named_densities(model.symbol_names)
    if model.state_names or (model.symbol_names and densities is None):
        notice("hmmlearn has no place for names, so it only numbers the states and symbols")
    if densities is None:
        hmm = hmmlearn.CategoricalHMM(n_components=n_states, n_features=n_symbols, init_params="")
        hmm.emissionprob_ = emission.toarray()
    else:
        hmm = _gaussian(hmmlearn, emission, densities)
    hmm.startprob_ = initial.toarray()[0]
    hmm.transmat_ = model.transition.toarray()
    return hmm


def _gaussian(hmmlearn: Any, emission: csr_array, densities: Densities) -> Any:
    kind, means, covariances = densities
    symbols, weights = components(emission)
    n_states, n_mixed = symbols.shape
    check_dense("covars_", n_states, n_mixed * covariances[0].size, "reduce the model first")
    means, covariances = means[symbols], covariances[symbols]
    if n_mixed == 1:
        means, covariances = means[:, 0], covariances[:, 0]
    # A GaussianHMM ties the covariances of all states, and a GMMHMM those within each.
    if kind == "tied":
        shared = covariances.take([0], axis=-3)
        if (covariances == shared).all():
            covariances = shared.squeeze(axis=-3)
        else:
            kind = "full"
    if n_mixed == 1:
        hmm = hmmlearn.GaussianHMM(n_states, covariance_type=kind, init_params="")
    else:
        hmm = hmmlearn.GMMHMM(n_states, n_mix=n_mixed, covariance_type=kind, init_params="")
        hmm.weights_ = weights
    hmm.n_features, hmm.means_ = means.shape[-1], means
    try:
        hmm.covars_ = covariances
    except ValueError as error:
        raise FormatError(f"hmmlearn refuses the covariances: {error}") from None
    return hmm
