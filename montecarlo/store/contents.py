"""The store's variables and their attributes, as xarray objects in memory."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from montecarlo.store.description import Description
from montecarlo.store.layout import Layout
from montecarlo.store.results import Results
from solvers.interface.arrays import Array
from sweeps.draws import Draws, column

_AXIS_NAMES = {
    "draw": "Draw",
    "case": "Case",
    "varied": "The factor that the draw varies",
    "partner": "Partner country",
    "period": "Period; 0 is the first",
    "time": "Period of the sample; the filter uses up those outside it",
    "summary": "Summary over replications",
    "response": "Impulse",
    "lead": "Periods k by which the first series is later",
}


def result_attrs(layout: Layout) -> dict[str, dict[str, Any]]:
    """The attributes of each array that solving fills, with `status` last."""
    attrs: dict[str, dict[str, Any]] = {
        name: {"long_name": field.long_name} | ({"units": field.units} if field.units else {})
        for name, field in layout.fields.items()
    }
    flags = {
        "flag_values": list(range(len(layout.statuses))),
        "flag_meanings": " ".join(layout.statuses),
    }
    return attrs | {"status": {"long_name": "Outcome of the draw"} | flags}


def design_dataset(description: Description, layout: Layout, draws: Draws) -> xr.Dataset:
    """All that is known before solving: the parameter values and every axis's labels."""
    variables: dict[str, Any] = {
        name: ("draw", values, {"long_name": description.factors[name].meaning or name})
        for name, values in draws.columns.items()
    }
    axes = {"draw": np.arange(draws.count)} | {
        dim: column(labels) for dim, labels in layout.axes.items()
    }
    if draws.unit is not None:
        axes["factor"] = column(list(draws.columns)[: draws.unit.shape[1]])
        variables["unit_draw"] = (
            ("draw", "factor"),
            draws.unit,
            {"long_name": "The draw in the unit cube"},
        )
    coords = _named(axes, None) | _named(draws.labels, "draw")
    return xr.Dataset(variables, coords, description.to_attrs())


def _named(labels: Mapping[str, Array], dim: str | None) -> dict[str, Any]:
    return {
        name: (dim or name, values, {"long_name": _AXIS_NAMES.get(name, name.capitalize())})
        for name, values in labels.items()
    }


def baseline_dataset(description: Description, draws: Draws, results: Results) -> xr.Dataset:
    """The baseline, laid out like a store of one draw, or of one for each crossed case."""
    each, layout = [*draws.baselines.values()], results.layout
    columns = {name: column([values[name] for values in each]) for name in draws.baseline}
    labels = {name: column(["baseline"] * len(each)) for name in draws.labels}
    labels |= {"case": column([*draws.by_case])} if draws.by_case else {}
    dataset = design_dataset(description, layout, Draws(len(each), columns, draws.baseline, labels))
    attrs = result_attrs(layout)
    filled = {
        name: (("draw", *layout.fields[name].dims), a, attrs[name])
        for name, a in results.arrays.items()
    }
    return dataset.assign(filled | {"status": ("draw", results.status, attrs["status"])})
