"""Short rules that change tariffs, iceberg costs or productivity."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, listed, unknown
from solvers.interface.parameters import Parameter
from solvers.models.caliendo_parro.world import World

_KINDS = ("add", "set", "iceberg", "productivity")
_PAIRS = ("importer", "exporter", "sector", "answered")
_KEYS = dict.fromkeys(_KINDS, _PAIRS) | {"productivity": ("country", "sector")}


@dataclass(frozen=True)
class Rule:
    """One `kind` of change by a `rate` in per cent, for the labels that are `chosen` by key."""

    kind: str
    rate: float
    chosen: Mapping[str, Sequence[str]]
    answered: bool

    @classmethod
    def of(cls, table: Any) -> "Rule":
        """Read a rule's table."""
        kinds = [key for key in _KINDS if key in table] if isinstance(table, Mapping) else []
        if len(kinds) != 1:
            raise InputError(
                f"a rule is a table with exactly one of {listed(_KINDS, last=' and ')}"
            )
        chosen = dict(table)
        rate, answered = chosen.pop(kinds[0]), chosen.get("answered", False)
        if isinstance(rate, bool) or not isinstance(rate, Real) or not np.isfinite(float(rate)):
            raise InputError(f"{kinds[0]} must be a number, in per cent")
        for key in chosen.keys() - _KEYS[kinds[0]]:
            raise InputError(unknown("key", key, _KEYS[kinds[0]]))
        if not isinstance(chosen.pop("answered", False), bool):
            raise InputError("answered must be true or false")
        lists = {
            k: labels if isinstance(labels, list) else [labels] for k, labels in chosen.items()
        }
        return cls(kinds[0], float(rate), lists, answered)

    def cells(self, world: World) -> Array:
        """Mark the trade [sector, importer, exporter] that the rule covers."""
        is_trade = self.kind != "productivity"
        sectors = self._marked("sector", world.sectors, world.goods if is_trade else world.sectors)
        countries = world.countries
        if not is_trade:
            pairs = np.tile(self._marked("country", countries, countries), (len(countries), 1))
        else:
            sides = (self._marked(key, countries, countries) for key in ("importer", "exporter"))
            pairs = np.outer(*sides) & ~np.eye(len(countries), dtype=bool)
        cells = sectors[:, None, None] & (pairs | pairs.T if self.answered else pairs)
        if not cells.any():
            raise InputError("it covers no trade")
        return cells

    def _marked(self, key: str, labels: Sequence[str], default: Sequence[str]) -> Array:
        for label in (chosen := self.chosen.get(key, default)):
            if label not in labels:
                raise InputError(unknown(key, label, labels))
        return np.array([label in chosen for label in labels])


class RulesParameter(Parameter[dict[str, Rule] | None]):
    """A table of rules by name."""

    def __init__(self, meaning: str) -> None:
        super().__init__(None, meaning)
        self.kind = "choice"

    @property
    def valid(self) -> str:
        return "a table of rules"

    def accept(self, value: Any) -> Any:
        if value is not None and not isinstance(value, Mapping):
            raise InputError(f"{self.name} must be {self.valid}, by name")
        rules = {}
        for name, table in (value or {}).items():
            try:
                rules[name] = Rule.of(table)
            except InputError as error:
                raise InputError(f"{self.name}.{name}: {error}") from None
        return rules or None
