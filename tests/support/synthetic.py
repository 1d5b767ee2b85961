"""Invented economies, and the tables that a user would bring from them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sweeps.files import InputFile

COUNTRIES = ["CAN", "DEU", "FRA", "GBR", "ITA", "JPN", "USA", "AUS"]
SECTORS = ["AGR", "MAN", "SRV"]
YEARS = [2000, 2001, 2002]


def as_file(frame, name="table.csv", **options):
    return InputFile(name, frame.to_csv(index=False, **options).encode())


def long(values, **axes):
    index = pd.MultiIndex.from_product(axes.values(), names=list(axes))
    return pd.DataFrame({name: np.ravel(v) for name, v in values.items()}, index).reset_index()


def equilibrium(price, cost, weight, theta, rho):
    """Flows and price levels from the CES demands, written out apart from the product's code."""
    e, h = rho / (rho - 1), theta / (theta - 1)
    pull = (price[:, None] * cost) ** e
    appeal = weight * pull.sum(axis=0) ** (h / e)
    shares = pull / pull.sum(axis=0) * appeal / appeal.sum(axis=1, keepdims=True)
    roots, vectors = np.linalg.eig(shares.sum(axis=2))
    size = vectors[:, roots.real.argmax()].real
    return shares * (size / size.sum())[:, None], appeal.sum(axis=1) ** (1 / h)


def geography(rng, n):
    """Symmetric distances and dummies."""
    place = rng.uniform(0, 9000, (n, 2))
    distance = np.linalg.norm(place[:, None] - place, axis=2) + 200
    language = rng.integers(3, size=n)
    return {
        "distance": distance,
        "border": (distance < np.quantile(distance, 0.35)) * 1.0,
        "language": (language[:, None] == language) * 1.0,
    }


@dataclass
class Tables:
    trade: pd.DataFrame
    accounts: pd.DataFrame
    gravity: pd.DataFrame
    gdp: pd.DataFrame

    def files(self, *names):
        return [as_file(getattr(self, name), f"{name}.csv") for name in names]

    def save(self, folder, *names):
        """Write the tables, and give the options that name them."""
        for name in names:
            getattr(self, name).to_csv(folder / f"{name}.csv", index=False)
        return [f"--{name}={name}.csv" for name in names]


def noisy_tables(seed=0):
    """Unbalanced trade that follows gravity only roughly, and GDP with a common cycle."""
    rng, n = np.random.default_rng(seed), len(COUNTRIES)
    between = geography(rng, n)
    gdp = rng.uniform(5e5, 4e6, n) * rng.lognormal(0, 0.05, (len(YEARS), n))
    gdp *= 1.1 ** np.arange(len(YEARS))[:, None]
    pull = gdp[:, :, None] * gdp[:, None] / gdp.sum(axis=1)[:, None, None] / between["distance"]
    flows = 150 * pull[..., None] * rng.lognormal(0, 0.4, (len(YEARS), n, n, len(SECTORS)))
    quarters = pd.period_range("1985Q1", "2009Q4", freq="Q").astype(str)
    growth = rng.normal(0.005, 0.007, (len(quarters), n)) + rng.normal(0, 0.005, (len(quarters), 1))
    accounts = {
        "gdp_usd": gdp,
        "pop": np.tile(rng.uniform(20, 300, n), (len(YEARS), 1)),
        "price_level": rng.lognormal(0, 0.2, gdp.shape),
    }
    pairs = {"exporter": COUNTRIES, "importer": COUNTRIES}
    return Tables(
        trade=long({"value": flows.round(2)}, year=YEARS, **pairs, sector=SECTORS),
        accounts=long(accounts, year=YEARS, country=COUNTRIES).round(4),
        gravity=long(between, **pairs).round(1),
        gdp=long(
            {"gdp": (5e4 * np.exp(growth.cumsum(axis=0))).round(2)},
            quarter=quarters,
            country=COUNTRIES,
        ),
    )
