"""The draws that are timed: the same worlds and parameters as Dynare's."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.speed.timing import near
from solvers.interface.arrays import Array
from solvers.interface.scenario import Impulse, Scenario
from solvers.models.ishise import Ishise
from solvers.moments.filters import HodrickPrescott
from solvers.solution import Solution
from sweeps.files import InputFile

HORIZON = 200
_PARAMETERS = {"eta_b": 0.01, "rho_tau": 0.9, "sigma_a": 0.01, "sigma_tau": 0.01, "tau_world": 0.0}
_MOVED = {"eta_phi": 0.1, "theta": 1 / 3, "alpha": 0.36}
_BOOM = [Impulse("productivity", 0.1, {"country": "c0"})]


class Case:
    """A random bond economy of a size such as "13x10". Each call is a whole draw."""

    def __init__(self, size: str) -> None:
        n, m = map(int, size.split("x"))
        random = np.random.default_rng(1)
        world = {
            "countries": [f"c{i}" for i in range(n)],
            "sectors": [f"s{k}" for k in range(m)],
            "population": random.uniform(0.5, 3.0, n).round(3).tolist(),
            "productivity": random.uniform(0.9, 1.1, (n, m)).round(4).tolist(),
        }
        cost = random.uniform(1.3, 2.0, (n, n, m)).round(4)
        cost[range(n), range(n)] = 1.0
        self._world = InputFile(size, json.dumps(world | {"trade_cost": cost.tolist()}).encode())

    def study(self, folder: Path) -> dict[str, Any]:
        """The draws of `moments`, as a study."""
        (folder / "world.json").write_bytes(self._world.content)
        return {
            "model": "ishise",
            "observables": ["Y", "C"],
            "parameters": _PARAMETERS | {"world": str(folder / "world.json")},
            "vary": near(_MOVED),
            "moments": {"filter": "hp"},
        }

    def path_study(self, folder: Path) -> dict[str, Any]:
        """The same with the shock of `path`, whose 60 kept periods lead to Dynare's horizon."""
        boom = {"name": "productivity", "size": 0.1, "country": "c0"}
        stored = {"arrays": ["path_*"]}  # Dynare does not compute the log-linear path either
        return self.study(folder) | {"paths": {"boom": {"shocks": [boom]}}, "store": stored}

    def model(self, call: int) -> Ishise:
        """Call 0 is Dynare's case. The others move the steady state too, so no cache can help."""
        moved = {name: value * (1 + call / 1e5) for name, value in _MOVED.items()}
        return Ishise(world=self._world, **_PARAMETERS, **moved)

    def moments(self, call: int) -> Array:
        """The HP-filtered covariances of Y and C; returns the three that Dynare prints."""
        view = Solution(self.model(call)).view(["Y", "C"])
        return view.covariances(HodrickPrescott()).by_lag[0][0, 0, [0, 1, -1]]

    def path(self, call: int) -> Array:
        """A path on Dynare's horizon; returns the three values of log Y that it prints."""
        model = self.model(call)
        path = Solution(model).path(Scenario(HORIZON, _BOOM), HORIZON)
        return path.values["Y"][[0, 9, 39], 0] + np.log(model.steady.Y[0])
