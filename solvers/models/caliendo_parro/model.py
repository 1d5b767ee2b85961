"""The model's parameters, its two steps, and what it stores."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, SolveFailure, listed, unknown
from solvers.interface.parameters import FileParameter, LabelledParameter, Parameter
from solvers.interface.static import Result, StaticModel
from solvers.interface.tables import TableParameter
from solvers.models.caliendo_parro.equilibrium import Change, Economy, Equilibrium, solve
from solvers.models.caliendo_parro.rules import RulesParameter
from solvers.models.caliendo_parro.tables import completed, read_tariffs, read_world
from solvers.models.caliendo_parro.world import World
from solvers.numerics.batch import finite, select_draws

_WORLDS = Path(__file__).with_name("worlds")
_CELLS_AT_ONCE = 2**18  # draws x sectors x countries x countries
_COUNTRY, _PAIR = ("country",), ("country", "partner")


class CaliendoParro(StaticModel):
    """Tariffs in a static world of many countries and sectors, with input-output links."""

    world = FileParameter(
        "wiod-2011", "the world, if no tables are given", parse=World.from_json, shipped=_WORLDS
    )
    trade = TableParameter("trade by exporter, importer and sector, before tariffs")
    accounts = TableParameter("gross output and value added, by country and sector")
    input_output = TableParameter("inputs by country, input and sector")
    year = Parameter[int | None](None, "the tables' year; by default their last", whole=True)
    elasticities = TableParameter("trade elasticities by sector")
    tariffs = TableParameter("initial tariffs by exporter, importer and sector, in per cent")
    new_tariffs = TableParameter("the tariffs that change")
    rules = RulesParameter("changes in tariffs, iceberg costs or productivity")
    rate = LabelledParameter("rate, in per cent,")
    theta = LabelledParameter("trade elasticity", above=0)
    deficits = Parameter("removed", "what becomes of trade deficits", choices=("removed", "fixed"))

    failures = ("no_equilibrium", "negative_income")
    results: ClassVar = {
        "real_income": Result("Change in real income", _COUNTRY),
        "real_wage": Result("Change in the real wage", _COUNTRY),
        "terms_of_trade": Result("Terms-of-trade effect, as a share of income", _COUNTRY),
        "volume_of_trade": Result("Volume-of-trade effect, as a share of income", _COUNTRY),
        "revenue": Result("Tariff revenue, as a share of income", _COUNTRY),
        "imports": Result("Purchases from the partner, as a share of world value added", _PAIR),
        "imports_change": Result("Change in purchases from the partner", _PAIR),
        "output_change": Result("Change in the value of gross output", ("country", "sector")),
    }

    def check(self) -> None:
        world, rules = self.initial, self.rules or {}
        for name, known in (("theta", world.sectors), ("rate", rules)):
            for label in (getattr(self, name) or {}).keys() - set(known):
                raise InputError(f"{name}: {unknown('label', label, known)}")
        theta = {**world.theta, **(self.theta or {})}
        if missing := [sector for sector in world.traded if sector not in theta]:
            raise InputError(f"elasticities: none is given for {listed(missing, 8)}")
        self.theta = {sector: theta[sector] for sector in world.traded}
        self.rate = {name: rule.rate for name, rule in rules.items()} | (self.rate or {})
        self._shocks  # noqa: B018  (a mistake in a rule shows at once)

    @cached_property
    def initial(self) -> World:
        """The world before any change."""
        tables = self.trade, self.accounts, self.input_output
        if any(tables) and not all(tables):
            raise InputError("give all of trade, accounts and input_output, or none")
        world = read_world(*tables, self.year) if self.trade else self.world
        return completed(world, self.tariffs, self.elasticities)

    @cached_property
    def _shocks(self) -> tuple[Array, Array]:
        """One plus the new tariffs, and the log change in all that delivering a good costs."""
        world = self.initial
        tariff = (
            read_tariffs(self.new_tariffs, world) if self.new_tariffs else world.tariff
        ).copy()
        kappa = np.zeros(tariff.shape)
        for name, rule in (self.rules or {}).items():
            try:
                cells, rate = rule.cells(world), self.rate[name] / 100
            except InputError as error:
                raise InputError(f"rules.{name}: {error}") from None
            if rule.kind in ("add", "set"):
                tariff[cells] = rate + (tariff[cells] if rule.kind == "add" else 1)
            elif rate > -1:
                kappa[cells] += np.log1p(rate) * (1 if rule.kind == "iceberg" else -1)
            if tariff.min() <= 0 or (rate <= -1 and rule.kind != "add"):
                raise InputError(f"rules.{name}: a rate must stay above -100 per cent")
        return tariff, kappa + np.log(tariff / world.tariff)

    @property
    def caveats(self) -> Sequence[str]:
        idle = (
            [] if self.rules or self.new_tariffs else ["nothing changes: give rules or new_tariffs"]
        )
        return [*(self.initial.repairs if self.trade or self.tariffs else ()), *idle]

    def axes(self) -> dict[str, Sequence[str]]:
        world = self.initial
        return dict.fromkeys(_PAIR, world.countries) | {"sector": world.sectors}

    @property
    def structure(self) -> Hashable:
        return self.initial, self.deficits

    @property
    def group_size(self) -> int:
        return max(1, _CELLS_AT_ONCE // self.initial.flows.size)

    @classmethod
    def solve(cls, draws: Sequence[Self]) -> tuple[dict[str, Array], dict[int, SolveFailure]]:
        """Find the initial equilibrium, with or without deficits, and then the one after it."""
        world = draws[0].initial
        # A sector that is not traded does not feel its elasticity.
        theta = np.array([[draw.theta.get(k, 1.0) for k in world.sectors] for draw in draws])
        distinct, which = np.unique(theta, axis=0, return_inverse=True)
        data = select_draws(world.economy, np.zeros(len(distinct), dtype=int))
        deficit = data.deficit * (draws[0].deficits == "fixed")
        start = Change(data, distinct, np.zeros(data.pi.shape), data.tariff, deficit)
        before = select_draws(solve(world.technology, start).after, which.ravel())
        tariff, kappa = map(np.array, zip(*(draw._shocks for draw in draws), strict=True))
        solved = solve(world.technology, Change(before, theta, kappa, tariff, before.deficit))
        failures: dict[int, SolveFailure] = {}
        for when, economy in (("after the change", solved.after), ("before it", before)):
            for k in np.flatnonzero(~finite(economy.X)).tolist():
                failures[k] = SolveFailure("no_equilibrium", f"none was found {when}")
            for k, n in np.argwhere(economy.income <= 0).tolist():
                failures[k] = SolveFailure("negative_income", f"in {world.countries[n]}, {when}")
        return _results(world, before, solved), failures


def _results(world: World, before: Economy, solved: Equilibrium) -> dict[str, Array]:
    after, income = solved.after, before.income
    prices = (world.technology.alpha * solved.P).sum(axis=1)
    cost = np.expm1(solved.c)[:, :, None]
    output, imports = before.flows.sum(axis=2), before.flows.sum(axis=1)
    terms = (output * cost[:, :, 0] - np.vecdot(before.flows, cost)).sum(axis=1)
    volume = np.vecdot(before.tariff - 1, after.flows - before.flows * (1 + cost)).sum(axis=1)
    return {
        "real_income": after.income / income / np.exp(prices) - 1,
        "real_wage": np.expm1(solved.w - prices),
        "terms_of_trade": terms / income,
        "volume_of_trade": volume / income,
        "revenue": after.revenue / after.income,
        "imports": after.flows.sum(axis=1),
        "imports_change": _change(imports, after.flows.sum(axis=1)),
        "output_change": _change(output, after.flows.sum(axis=2)).mT,
    }


def _change(before: Array, after: Array) -> Any:
    """The relative change; NaN for what was zero."""
    return after / np.where(before > 0, before, np.nan) - 1
