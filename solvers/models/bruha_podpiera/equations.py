"""The equilibrium conditions, each scaled to be of order one."""

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.periods import Period
from solvers.models.bruha_podpiera.economy import Markets, abroad, relative_price
from solvers.models.bruha_podpiera.parameters import BruhaParams

H, F = 0, 1


def equations(m: BruhaParams, last: Period, now: Period, ahead: Period) -> dict[str, Array]:
    """The residuals. Both households' budgets follow from them."""
    year = Markets(m, now)
    # How local and foreign owners discount next year's units of each country's good.
    local = m.beta * np.exp(-m.eps * (ahead.log.C - now.log.C))
    foreign = abroad(local) * year.price / relative_price(ahead)
    discount = (1 - m.delta) * m.by_owner(local, foreign)
    lending = now.eta * (now.B - (1 + last.r) * last.B)
    receipts = year.net_exports[:, H] + year.factor_income + year.fdi
    size = np.exp(m.a * now.log.Q)[..., None]  # the order of magnitude of Sn and Se
    return {
        "labour": m.s * year.Y / (now.w * m.L) - 1,
        "price index": (year.Y - year.net_exports) / now.Q - 1,
        "final good": (now.C + (year.n * year.cost).sum(axis=-1)) / now.Q - 1,
        "balance of payments": (lending - receipts) / now.Q[:, H],
        "bonds of H": (1 + now.r) * foreign[:, F] - (1 + m.psi_B * now.B),
        "bonds of F": (1 + now.r) * local[:, F] - (1 - m.psi_B * now.B),
        "value of non-exporters": ((1 - m.s) * year.rn + discount * ahead.vn) / now.vn - 1,
        "value of exporters": ((1 - m.s) * year.re + discount * ahead.ve) / now.ve - 1,
        "stock of non-exporters": ((1 - m.delta) * last.Sn + year.added_n - now.Sn) / size,
        "stock of exporters": ((1 - m.delta) * last.Se + year.added_e - now.Se) / size,
    }
