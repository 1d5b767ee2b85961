"""A perfect-foresight experiment, in a user's terms. Everything is known in period 0."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from solvers.interface.arrays import Array


@dataclass(frozen=True)
class Impulse:
    """A jump of `size` in period `start`, which stays or decays at the shock's persistence.

    `where` picks components by axis, as in ``{"country": "USA"}``; the default is all of them. On
    a bilateral shock, "country" picks the flows to or from it.
    """

    name: str
    size: float | Array
    where: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    start: int = 0
    permanent: bool = False


@dataclass(frozen=True)
class Innovations:
    """Random innovations in the first `periods` periods, to the named shocks (default all)."""

    periods: int
    seed: int
    scale: float = 1.0
    shocks: Sequence[str] | None = None


@dataclass(frozen=True)
class Boundary:
    """The variables' `levels` before a path's first period, or after its last.

    With a `guess`, those left out are the steady state's at which `shocks` hold for ever.
    """

    levels: Mapping[str, Any]
    guess: Mapping[str, Any] | None = None
    shocks: Mapping[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class Scenario:
    """What happens, and how many periods to keep.

    `initial` gives states as multiples of their steady state: one number, a list along the
    state's first axis or axes, or a mapping from the first axis's labels. Under the key "level",
    the same forms give levels. `exogenous_paths` gives shocks period by period, each staying at
    its last value. With `ends`, the path runs between two given points and needs no steady state.
    """

    periods: int
    impulses: Sequence[Impulse] = ()
    initial: Mapping[str, Any] = field(default_factory=dict)
    innovations: Innovations | None = None
    exogenous_paths: Mapping[str, Array] = field(default_factory=dict)
    ends: tuple[Boundary, Boundary] | None = None
