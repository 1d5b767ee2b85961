"""MATLAB's variables, including Dynare's structures `M_`, `oo_` and `options_`."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from solvers.dynare.matlab.statements import Branch
from solvers.dynare.matlab.values import NOT_NUMBERS, UnknownValue, matrix
from solvers.dynare.source import Place
from solvers.expressions.symbolic import Symbolic
from solvers.interface.arrays import Array
from solvers.interface.errors import unknown

_DYNARE_STRUCTS = ("M_", "oo_", "options_")
_SETTABLE = {"params", "Sigma_e", "steady_state", "exo_steady_state"}
_IGNORED_FIELDS = {"Correlation_matrix", "H", "sigma_e_is_diagonal", "Correlation_matrix_ME"}
# Any other field is one that the user has added, and that Dynare never reads.
_DYNARES_FIELDS = re.compile(
    r"param|Sigma_e|Skew|steady|(orig_)?(endo|exo|eq|maximum)|lead_lag|det_shocks|aux_vars|dr$|"
    r"n(static|fwrd|pred|both|sfwrd|spred|dynamic)$|state_var|[fd]name|learnt|surprise|initial|"
    r"initval|histval|occbin|block|static_and"
)


def _column(values: Sequence[Any]) -> Array:
    """A column vector that can hold symbols and unknown values."""
    array = np.empty((len(values), 1), dtype=object)
    array[:, 0] = values
    return array


class Workspace:
    """The global variables, and the parameters that the current statement `reads`.

    `on_parameter(name, value)` is called at each assignment to a parameter, and returns the value
    to keep.
    """

    def __init__(
        self,
        parameters: Sequence[str],
        variables: Sequence[str],
        shocks: Sequence[str],
        on_parameter: Callable[[str, Any], Any],
    ) -> None:
        self._index = {name: k for k, name in enumerate(parameters)}
        self._levels = {name: ("steady_state", k) for k, name in enumerate(variables)}
        self._levels |= {name: ("exo_steady_state", k) for k, name in enumerate(shocks)}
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
        self.base = VarScope(self, {})
        self.base.declare_global(_DYNARE_STRUCTS)

    def start_statement(self) -> None:
        """Start recording the parameters that a new statement reads."""
        self.reads = set()

    def array(self, name: str) -> Array:
        """A field of `M_` or `oo_`. Callers must not write to it, since copies share it."""
        return self.shared[self._owner(name)][name]

    def set_element(self, name: str, index: tuple[int, int], value: Any) -> None:
        """Set one element of a field of `M_` or `oo_`."""
        array = self.array(name).copy()
        array[index] = value
        self._replace(self._owner(name), name, array)

    def level(self, name: str) -> Any:
        """A variable's or a shock's value in `oo_`."""
        field, k = self._levels[name]
        return self.array(field)[k, 0]

    def set_level(self, name: str, value: Any) -> None:
        """Set a variable's or a shock's value in `oo_`."""
        field, k = self._levels[name]
        self.set_element(field, (k, 0), np.float64("nan") if isinstance(value, complex) else value)

    def _owner(self, name: str) -> str:
        return "M_" if name in self.shared["M_"] else "oo_"

    def _replace(self, owner: str, name: str, value: Any) -> None:
        self.shared[owner] = self.shared[owner] | {name: value}

    def parameter(self, name: str) -> Any:
        """A parameter's value in `M_.params`; the read is recorded."""
        self.reads.add(name)
        return self.array("params")[self._index[name], 0]

    def set_parameter(self, name: str, value: Any, place: Place) -> Any:
        """Assign to a parameter, and return the value that `on_parameter` keeps."""
        if name not in self._index:
            raise place.error(unknown("parameter", name, self._index))
        if isinstance(value, (*NOT_NUMBERS, complex)) or np.size(value) != 1:
            value = UnknownValue(place, f"{name} is given something other than one real number")
        kept = self._on_parameter(name, value)
        self.set_element("params", (self._index[name], 0), kept)
        return kept

    def set_shared(self, name: str, value: Any, place: Place) -> None:
        """Assign to a global variable; refuse a change to `M_` or `oo_` that is not supported."""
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
            if value[key] is old.get(key):
                continue
            if _DYNARES_FIELDS.match(key):
                self._set_array(name, key, value[key], place)
            else:
                self._replace(name, key, value[key])

    def _set_array(self, owner: str, key: str, value: Any, place: Place) -> None:
        is_settable = key in _SETTABLE and key in self.shared[owner]
        if not is_settable or isinstance(value, NOT_NUMBERS):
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
            self._replace(owner, key, new)
            return
        for name, k in self._index.items():
            if not same_value(new[k, 0], old[k, 0]):
                self.set_parameter(name, new[k, 0], place)


def same_value(a: Any, b: Any) -> bool:
    """Whether two elements are identical, equal floats or both NaN; safe for symbols."""
    if isinstance(a, Symbolic) and isinstance(b, Symbolic):
        return a.node is b.node
    are_floats = isinstance(a, float) and isinstance(b, float)
    return a is b or (are_floats and (a == b or (a != a and b != b)))


class VarScope:
    """The variables of the file itself, or of one function call."""

    def __init__(self, workspace: Workspace, functions: dict[str, Branch]) -> None:
        self._workspace = workspace
        self.functions = functions
        self._values: dict[str, Any] = {}
        self._sources: dict[str, set[str]] = {}
        self._shared: set[str] = set()
        # Set once the function may have returned: whatever it assigns after that is unknown.
        self.maybe_returned: UnknownValue | None = None

    def names(self) -> list[str]:
        """The variables that are defined, but for Dynare's structures."""
        return [*dict.fromkeys([*self._values, *sorted(self._shared - {*_DYNARE_STRUCTS})])]

    def declare_global(self, names: Sequence[str]) -> None:
        """Make these names stand for the global variables."""
        for name in set(names) - self._shared:
            self._workspace.shared.setdefault(name, self._values.get(name, np.zeros((0, 0))))
            self._shared.add(name)

    def get(self, name: str) -> Any:
        """A variable's value, or None if it is not defined."""
        self._workspace.reads |= self._sources.get(name, frozenset())
        return (self._workspace.shared if name in self._shared else self._values).get(name)

    def set(self, name: str, value: Any, place: Place) -> None:
        """Assign to a variable, and record the parameters that its value came from."""
        value = self.maybe_returned or value
        self._sources[name] = {*self._workspace.reads}
        if name in self._shared:
            self._workspace.set_shared(name, value, place)
        else:
            self._values[name] = value
