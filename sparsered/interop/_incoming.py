"""The chains of QuantEcon and deeptime, which only come in."""

from typing import Any

import numpy as np

from sparsered.errors import SparseredError, notice
from sparsered.interop._common import from_stochastic, names_unless_numbered, require
from sparsered.model import Model


def from_quantecon(chain: Any) -> Model:
    """The Model of a dense or sparse ``quantecon.MarkovChain``, for every start.

    Its ``state_values`` become the state names, if they are distinct.
    """
    if not isinstance(chain, require("quantecon", "quantecon").MarkovChain):
        raise SparseredError(f"expected QuantEcon's MarkovChain, not {type(chain).__name__}")
    names = None
    if (values := chain.state_values) is not None:
        names = names_unless_numbered(values if values.ndim == 1 else map(tuple, values.tolist()))
        if names and len(set(names)) < len(names):
            notice("the chain's state_values repeat, so the states are only numbered")
            names = None
    return from_stochastic(chain.P, state_names=names)


def from_deeptime(model: Any) -> Model:
    """The Model of deeptime's ``MarkovStateModel``, or of its discrete ``HiddenMarkovModel``.

    One step is one lag time. Where deeptime kept only some of the data's states or symbols, their
    numbers in the data become their names.
    """
    markov = require("deeptime.markov", "deeptime")
    if isinstance(model, markov.msm.MarkovStateModel):
        counted = model.count_model
        names = None if counted is None else names_unless_numbered(counted.state_symbols)
        return from_stochastic(model.transition_matrix, state_names=names)
    if not isinstance(model, markov.hmm.HiddenMarkovModel):
        hint = "; call its fetch_model()" if hasattr(model, "fetch_model") else ""
        raise SparseredError(
            "expected deeptime's MarkovStateModel or HiddenMarkovModel, not "
            f"{type(model).__name__}{hint}"
        )
    if not isinstance(model.output_model, markov.hmm.DiscreteOutputModel):
        raise SparseredError(
            f"the HiddenMarkovModel has a {type(model.output_model).__name__}, but only a "
            "DiscreteOutputModel emits symbols"
        )
    initial, symbols = model.initial_distribution, model.observation_symbols
    return from_stochastic(
        model.transition_model.transition_matrix,
        emission=model.output_probabilities,
        initial=None if initial is None else np.atleast_2d(initial),
        symbol_names=None if symbols is None else names_unless_numbered(symbols),
    )
