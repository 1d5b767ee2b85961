"""The stage that stores exact moments and the trade-comovement regression."""

from montecarlo.draws.context import Draw
from montecarlo.draws.layout import Field, Layout
from montecarlo.draws.steady import has_trade
from solvers.arrays import Array
from solvers.comovement import FEWEST_COUNTRIES
from solvers.solution import View


def view(draw: Draw, countries: list[str]) -> View:
    """The chosen observables of the core and these countries."""
    return draw.solution.view(draw.chosen(draw.system.observable_dims), countries)


def layout(draw: Draw) -> Layout:
    model, dims = draw.model, draw.system.observable_dims
    observed = draw.chosen(dims) if draw.stochastic else []
    derived = {name: source for name, source in model.ar1_residuals.items() if source in observed}
    fields: dict[str, Field] = {}
    for name in [*observed, *derived]:
        legend, own = draw.system.legend(name), dims[derived.get(name, name)]
        kinds = {"sd": (f"standard deviation of {legend.meaning}", legend.deviation_units)}
        if name in observed:
            kinds["autocorr"] = (f"autocorrelation of {legend.meaning}", "1")
            if model.output in observed and name != model.output and own == dims[model.output]:
                output = draw.system.legend(model.output).meaning
                kinds["cyclicality"] = (f"correlation of {legend.meaning} with {output}", "1")
        for kind, (words, units) in kinds.items():
            fields[f"{kind}_{name}"] = Field(own, _capitalised(words), units)
            if own:
                fields[f"mean_{kind}_{name}"] = Field((), f"Mean {words}", units)
        if own and len(model.countries) > 1:
            words = f"cross-country correlation of {legend.meaning}"
            fields[f"corr_{name}"] = Field(("country", "partner"), _capitalised(words), "1")
            if len(model.core) > 1:
                fields[f"mean_corr_{name}"] = Field((), f"Mean {words}", "1")
    if has_trade(draw) and f"corr_{model.output}" in fields and len(model.core) >= FEWEST_COUNTRIES:
        fields["slope"] = Field((), "Trade-comovement slope", "per log intensity")
        fields["slope_se"] = Field(
            (), "Standard error of the trade-comovement slope", "per log intensity"
        )
        fields["intercept"] = Field((), "Intercept of the trade-comovement regression", "1")
    return Layout(fields)


def _capitalised(words: str) -> str:
    return words[0].upper() + words[1:]


def compute(draw: Draw) -> dict[str, Array]:
    if not draw.stochastic:
        return {}
    if not draw.chosen(draw.system.observable_dims):
        return {}
    return view(draw, draw.countries).statistics(draw.spec.moments.cycle())
