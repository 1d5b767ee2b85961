"""MATLAB's variables, and among them Dynare's own: `M_`, `oo_` and `options_`."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from solvers.dynare.matlab.statements import Branch
from solvers.dynare.matlab.values import UnknownValue, matrix
from solvers.dynare.source import Place
from solvers.interface.arrays import Array
from solvers.interface.errors import unknown

_DYNARE_STRUCTS = ("M_", "oo_", "options_")
_SETTABLE = {"params", "Sigma_e", "steady_state", "exo_steady_state"}
_IGNORED_FIELDS = {"Correlation_matrix", "H", "sigma_e_is_diagonal", "Correlation_matrix_ME"}


def _column(values: Sequence[Any]) -> Array:
    """A column that can hold symbols and unknown values."""
    array = np.empty((len(values), 1), dtype=object)
    array[:, 0] = values
    return array


class Workspace:
    """The global variables, and which parameters each value was worked out from.

    Attributes
    ----------
    on_parameter
        Is told of each value for a parameter, and returns the one to keep.
    reads
        The parameters that the statement in hand has read.
    """

    def __init__(
        self,
        parameters: Sequence[str],
        variables: Sequence[str],
        shocks: Sequence[str],
        on_parameter: Callable[[str, Any], Any],
    ) -> None:
        self._index = {name: k for k, name in enumerate(parameters)}
        self._on_parameter = on_parameter
        self.reads: set[str] = set()
        zero = np.float64(0)
        names = {"param": parameters, "endo": variables, "exo": shocks}
        self.shared: dict[str, Any] = {
            "M_": {f"{kind}_names": list(group) for kind, group in names.items()}
            | {f"{kind}_nbr": np.float64(len(group)) for kind, group in names.items()}
            | {"orig_endo_nbr": np.float64(len(variables))}
            | {"params": _column([np.float64("nan")] * len(parameters))}
            | {"Sigma_e": np.full((len(shocks),) * 2, zero, dtype=object)},
            "oo_": {
                "steady_state": _column([zero] * len(variables)),
                "exo_steady_state": _column([zero] * len(shocks)),
            },
            "options_": {},
        }
        self.base = Scope(self, {})
        self.base.declare_global(_DYNARE_STRUCTS)

    def start_statement(self) -> None:
        """Forget what the last one read."""
        self.reads = set()

    def array(self, name: str) -> Array:
        """One of Dynare's arrays. It is replaced when it changes, and never written to."""
        return self.shared["M_" if name in self.shared["M_"] else "oo_"][name]

    def set_element(self, name: str, index: tuple[int, int], value: Any) -> None:
        """Change one."""
        array, owner = self.array(name).copy(), "M_" if name in self.shared["M_"] else "oo_"
        array[index] = value
        self.shared[owner] = self.shared[owner] | {name: array}

    def parameter(self, name: str) -> Any:
        """Its value as Dynare has it."""
        self.reads.add(name)
        return self.array("params")[self._index[name], 0]

    def set_parameter(self, name: str, value: Any, place: Place) -> Any:
        """Returns the value that is kept."""
        if name not in self._index:
            raise place.error(unknown("parameter", name, self._index))
        if isinstance(value, str | list | dict) or np.size(value) != 1:
            value = UnknownValue(place, f"{name} is given something other than one number")
        kept = self._on_parameter(name, value)
        self.set_element("params", (self._index[name], 0), kept)
        return kept

    def set_shared(self, name: str, value: Any, place: Place) -> None:
        """Follow a change to Dynare's structures, or refuse it."""
        if name not in ("M_", "oo_"):
            if name != "options_" or isinstance(value, dict):
                self.shared[name] = value
            return
        old = self.shared[name]
        if not isinstance(value, dict):
            reason = f" ({value.reason})" if isinstance(value, UnknownValue) else ""
            raise place.error(
                f"this change to {name} cannot be followed{reason}; use Dynare's blocks"
            )
        for key in value.keys() - _IGNORED_FIELDS:
            if value[key] is not old.get(key):
                self._set_array(name, key, value[key], place)

    def _set_array(self, owner: str, key: str, value: Any, place: Place) -> None:
        if (
            key not in _SETTABLE
            or key not in self.shared[owner]
            or isinstance(value, str | list | dict)
        ):
            raise place.error(f"a change to {owner}.{key} cannot be followed; use Dynare's blocks")
        old = self.array(key)
        new = (
            np.full(old.shape, value)
            if isinstance(value, UnknownValue)
            else np.asarray(matrix(value))
        )
        if new.size != old.size:
            raise place.error(f"{owner}.{key} must have {old.size} elements, not {new.size}")
        new = new.astype(object).reshape(old.shape)
        if key != "params":
            self.shared[owner] = self.shared[owner] | {key: new}
            return
        for name, k in self._index.items():
            if not same_value(new[k, 0], old[k, 0]):
                self.set_parameter(name, new[k, 0], place)


def same_value(a: Any, b: Any) -> bool:
    """Whether two elements are plainly one value, without asking a symbol for its own."""
    return a is b or (
        isinstance(a, float) and isinstance(b, float) and (a == b or (a != a and b != b))
    )


class Scope:
    """The variables of the file itself, or of one call of a function.

    Attributes
    ----------
    doubt
        If set, the function may have returned by now, so whatever it sets is unknown.
    """

    def __init__(self, workspace: Workspace, functions: dict[str, Branch]) -> None:
        self._workspace, self.functions = workspace, functions
        self._values: dict[str, Any] = {}
        self._sources: dict[str, set[str]] = {}
        self._shared: set[str] = set()
        self.maybe_returned: UnknownValue | None = None

    def declare_global(self, names: Sequence[str]) -> None:
        """Make these names stand for the global variables."""
        for name in set(names) - self._shared:
            self._workspace.shared.setdefault(name, self._values.get(name, np.zeros((0, 0))))
            self._shared.add(name)

    def get(self, name: str) -> Any:
        """A variable's value; None if it has none."""
        self._workspace.reads |= self._sources.get(name, frozenset())
        return (self._workspace.shared if name in self._shared else self._values).get(name)

    def set(self, name: str, value: Any, place: Place) -> None:
        """Give it one."""
        value = self.maybe_returned or value
        self._sources[name] = {*self._workspace.reads}
        if name in self._shared:
            self._workspace.set_shared(name, value, place)
        else:
            self._values[name] = value
