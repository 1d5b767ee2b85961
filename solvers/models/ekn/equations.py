"""The equilibrium of Eaton, Kortum and Neiman (2016), section 2.2.

With one country and alpha = 1 it is that of section 1.2. The unknown K is the stock at the end of
a period, so production uses `last.K`. Bilateral arrays are [importer n, exporter i]. Values are in
units of world spending on services.
"""

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.variables import Period
from solvers.models.ekn.parameters import EKNParams


def equations(m: EKNParams, last: Period, now: Period, ahead: Period) -> dict[str, Array]:
    """The residuals of prices, market clearing, accumulation and the Euler equation.

    Each is free of units. Logs keep them nearly linear far from the steady state; the Euler
    equation cannot be logged, since it holds in expectation.
    """
    pi = trade_shares(m, last, now)
    growth, q = installation(m, last, now)
    growth_ahead, q_ahead = installation(m, now, ahead)
    r_ahead = m.beta_K * ahead.Y / now.K
    payoff = r_ahead + q_ahead * ((1 - m.alpha) * growth_ahead + 1 - m.delta)
    return {
        "price": np.log(pi.sum(axis=-1)) / m.theta,
        "market": np.log(services(m, now) + sales(pi, now.XD)) - now.log.Y,
        "capital": np.log(growth + 1 - m.delta) - (now.log.K - last.log.K),
        "euler": m.rho * payoff / q - 1,
    }


def observables(m: EKNParams, last: Period, now: Period) -> dict[str, Array]:
    """The reported series. Services are counted in factor bundles, which sets A^S = 1."""
    b = np.exp(log_bundle_cost(m, last, now))
    YS = services(m, now)
    YD = now.Y - YS
    return {
        # Each sector is deflated by its producer price b / A, relative to the steady state's A.
        "GDP": (YS + YD * np.exp(now.T / m.theta)) / b,
        "C": YS / b,
        "I": now.XD / now.pD,
        "NX": (YD - now.XD) / now.Y,
        "Y": now.Y,
        "K": last.K,
        "XD": now.XD,
        "pD": now.pD,
    }


def log_bundle_cost(m: EKNParams, last: Period, now: Period) -> Array:
    """The log cost of a factor bundle, b = w**beta_L r**beta_K."""
    log_w = np.log(m.beta_L) + now.log.Y - m.means.log_L - now.L
    log_r = np.log(m.beta_K) + now.log.Y - last.log.K
    return m.beta_L * log_w + m.beta_K * log_r


def trade_shares(m: EKNParams, last: Period, now: Period) -> Array:
    """The trade shares pi[n, i] = (b_i d_ni / (pD_n A_i))**-theta."""
    at_origin = log_bundle_cost(m, last, now) - m.log_A - now.T / m.theta
    delivered = at_origin[..., None, :] + m.means.finite_log_d + now.d
    return m.means.buys_from * np.exp(-m.theta * (delivered - now.log.pD[..., None]))


def sales(pi: Array, XD: Array) -> Array:
    """Sales of capital goods, YD_i = sum_n pi_ni XD_n."""
    return np.einsum("...ni,...n->...i", pi, XD)


def services(m: EKNParams, now: Period) -> Array:
    """Spending on services, YS = omega phi. The last country's phi keeps the total at one."""
    others = m.means.omega[:-1] * np.exp(now.phi[..., :-1])
    return np.concatenate([others, 1 - others.sum(axis=-1, keepdims=True)], axis=-1)


def installation(m: EKNParams, last: Period, now: Period) -> tuple[Array, Array]:
    """New capital per unit of old, chi (I / K)**alpha, and the shadow price q of capital."""
    chi = np.exp(m.means.log_chi + now.chi)
    rate = now.XD / (now.pD * last.K)
    return chi * rate**m.alpha, now.pD * rate ** (1 - m.alpha) / (m.alpha * chi)


def steady_state_guess(m: EKNParams) -> dict[str, Array]:
    """The steady state of section 2.2.1 if trade balanced and all bundles cost the same.

    It is exact for one country, and for countries that are all alike.
    """
    means = m.means
    denominator = 1 - m.rho * (1 - m.alpha * m.delta)
    invested = m.beta_K * m.alpha * m.delta * m.rho / denominator  # (26)
    Y = means.omega / (1 - invested)
    pD_K = invested * Y / (m.delta / np.exp(means.log_chi)) ** (1 / m.alpha)
    log_pD_over_b = -np.logaddexp.reduce(-m.theta * (means.log_d - m.log_A), axis=1) / m.theta
    w = m.beta_L * Y / np.exp(means.log_L)
    r_over_pD = m.beta_K * Y / pD_K
    pD = w * np.exp((log_pD_over_b + m.beta_K * np.log(r_over_pD)) / m.beta_L)
    return {"K": pD_K / pD, "Y": Y, "XD": invested * Y, "pD": pD}
