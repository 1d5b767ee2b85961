"""The one figure that shows the answer: which it is, and how to draw it if no section does."""

from contextlib import suppress

from montecarlo.analysis.expressions import compared_in, only_axis
from montecarlo.reporting.blocks import Blocks, Plot
from montecarlo.reporting.figures.answer import across_cases, beside_published, main_output
from montecarlo.reporting.published import published_cells
from montecarlo.reporting.report_data import ReportData, first
from montecarlo.reporting.sections import bands, comovement
from montecarlo.reporting.wording import quoted
from solvers.interface.errors import InputError
from sweeps.schema.report import FigureEntry

NAME = "answer"


def preferred(data: ReportData) -> list[str]:
    """Name the figures that could open the report, the best first."""
    look = data.study.report
    chosen = [entry.title for entry in look.figures]
    names = [entry.title for entry in look.figures if entry.opens]
    names += ["indices"] if data.asks_what_drives else []
    if not (look.comparison or data.asked_claims or look.question):
        names += chosen
    if data.asked_claims and not data.claim_is_about_main_output:
        names.append(f"claim-{data.asked_claims[0]}")
    if not (data.asked_claims or look.outputs) and data.design.is_baseline_only:
        names += [f"path-{name}" for name in data.scenarios]
        names += [f"irf-{name}" for name in data.labels("response")]
    along = [f"robustness-{name}" for name in data.description.factors]
    return [*names, NAME, "overview", *along, *chosen, "comovement", "failures"]


def figure(data: ReportData) -> Blocks:
    """Draw what the first claim is about, or else the main output."""
    lead = first(data.parts)
    if cells := published_cells(data):
        caption = "Our results beside the published ones. On the diagonal they agree."
        yield Plot(NAME, caption, beside_published(cells))
    elif plot := _claim_along_an_axis(data) or comovement.pairs_and_slope(data):
        yield plot
    elif lead.outputs and lead.listed_cases and len(data.parts) == 1:
        if lead.outputs[0].finite.size > 1:
            yield Plot(NAME, f"{lead.outputs[0].title}, in each case.", across_cases(lead))
    elif lead.design.fills_space and lead.outputs and lead.outputs[0].varies():
        yield Plot(NAME, *main_output(data.parts))


def _claim_along_an_axis(data: ReportData) -> Plot | None:
    """Draw the path, or the array by country or shock, that the first claim compares."""
    if len(data.parts) > 1 or not data.asked_claims or data.claim_is_about_main_output:
        return None
    name = data.asked_claims[0]
    caption = f"What the claim {quoted(data.names.label(name))} is about."
    for expression in compared_in(data.study.claims[name].holds):
        with suppress(InputError):
            if only_axis(data.baseline, expression) == "period":
                blocks = bands.over_periods(data, FigureEntry(title=caption, fan=expression))
            else:
                blocks = bands.ranking(data, NAME, caption, expression)
            for block in blocks:
                if isinstance(block, Plot):
                    return Plot(NAME, block.caption, block.figure)
    return None
