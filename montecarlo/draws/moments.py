"""The stage that stores population moments and the trade-comovement regression."""

from montecarlo.draws.context import DrawGroup, StageContext, with_mean
from montecarlo.draws.methods import solution_method
from montecarlo.store.layout import Field, Layout
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown
from solvers.moments.comovement import MIN_COUNTRIES
from solvers.moments.statistics import regressed_series


def layout(context: StageContext) -> Layout:
    """The business-cycle statistics, and whatever the solution method adds to them."""
    arrays = Layout(statistic_fields(context))
    arrays.include(solution_method(context.spec).layout(context))
    return arrays


def compute(group: DrawGroup) -> dict[str, Array]:
    """The moments, by the study's solution method."""
    return solution_method(group.spec).moments(group) if group.has_moments else {}


def statistic_fields(context: StageContext) -> dict[str, Field]:
    """The business-cycle statistics, of the population or of a sample."""
    model = context.model
    dims = context.system.observable_dims
    if context.spec.output and context.spec.output not in dims:
        raise InputError(f"output: {unknown('observable', context.spec.output, dims)}")
    observed = context.selected(dims) if context.stochastic else []
    derived = {name: source for name, source in model.ar1_residuals.items() if source in observed}
    fields: dict[str, Field] = {}
    for name in [*observed, *derived]:
        legend = context.system.legend(name)
        axes = dims[derived.get(name, name)]
        meaning = f"standard deviation of {legend.meaning}"
        fields |= with_mean(f"sd_{name}", axes, meaning, legend.deviation_units)
        if name in observed:
            fields |= with_mean(f"autocorr_{name}", axes, f"autocorrelation of {legend.meaning}")
            if model.output in observed and name != model.output and axes == dims[model.output]:
                output = context.system.legend(model.output).meaning
                meaning = f"correlation of {legend.meaning} with {output}"
                fields |= with_mean(f"cyclicality_{name}", axes, meaning)
        if axes and len(model.countries) > 1:
            meaning = f"Cross-country correlation of {legend.meaning}"
            fields[f"corr_{name}"] = Field(("country", "partner"), meaning, "1")
            if len(model.core) > 2:
                meaning = f"Mean cross-country correlation of {legend.meaning}"
            if len(model.core) > 1:
                fields[f"mean_corr_{name}"] = Field((), meaning, "1")
    for name, suffix in regressed_series(model).items():
        if context.has_trade and f"corr_{name}" in fields and len(model.core) >= MIN_COUNTRIES:
            of = f" of {context.system.legend(name).meaning}" if suffix else ""
            units = "per log intensity"
            fields[f"slope{suffix}"] = Field((), f"Trade-comovement slope{of}", units)
            meaning = f"Standard error of the trade-comovement slope{of}"
            fields[f"slope{suffix}_se"] = Field((), meaning, units)
            meaning = f"Intercept of the trade-comovement regression{of}"
            fields[f"intercept{suffix}"] = Field((), meaning, "1")
    return fields
