"""The parts of a model, which can be read and never changed."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from scipy.sparse import csr_array

from sparsered._support import Array, from_parts, read_only


class ModelParts:
    __slots__ = ("__weakref__", "_fields")
    _fields: dict[str, Any]

    def __getstate__(self) -> dict[str, Any]:
        return self._fields

    def __setstate__(self, fields: dict[str, Any]) -> None:
        object.__setattr__(self, "_fields", {"variables": {}} | fields)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Model is immutable; model.replace({name}=...) makes a new one")

    def _matrix(self, name: str) -> Any:
        # A fresh wrapper, as SciPy's in-place operations rebind a matrix's arrays.
        matrix = self._fields[name]
        if matrix is None:
            return None
        indptr, indices, data = map(read_only, (matrix.indptr, matrix.indices, matrix.data))
        return from_parts(indptr, indices, data, matrix.shape[1])

    def _vectors(self, name: str) -> Mapping[str, Array]:
        return MappingProxyType({k: read_only(v) for k, v in self._fields[name].items()})

    @property
    def transition(self) -> csr_array:
        """(n, n) probabilities, or the rates of a CTMC with an empty diagonal."""
        return self._matrix("transition")

    @property
    def emission(self) -> csr_array | None:
        """(n, m) probability of each symbol in each state."""
        return self._matrix("emission")

    @property
    def initial(self) -> csr_array | None:
        """(k, n) initial distributions, or None for every start."""
        return self._matrix("initial")

    @property
    def labels(self) -> Mapping[str, Array]:
        return self._vectors("labels")

    @property
    def rewards(self) -> Mapping[str, Array]:
        return self._vectors("rewards")

    @property
    def transition_rewards(self) -> Mapping[str, Array]:
        """Expected transition reward of each state, per step or per unit of time."""
        return self._vectors("transition_rewards")

    @property
    def variables(self) -> Mapping[str, Array]:
        """Each state's value of each variable. They describe states, and are not observed."""
        return self._vectors("variables")

    @property
    def continuous(self) -> bool:
        return self._fields["continuous"]

    @property
    def state_names(self) -> tuple[str, ...] | None:
        return self._fields["state_names"]

    @property
    def symbol_names(self) -> tuple[str, ...] | None:
        return self._fields["symbol_names"]

    @property
    def precision(self) -> float:
        """Relative rounding error of the numbers; 0 when they show none."""
        return self._fields["precision"]

    @property
    def n_states(self) -> int:
        return len(self._fields["transition"].indptr) - 1

    @property
    def n_transitions(self) -> int:
        return int(self._fields["transition"].indptr[-1])
