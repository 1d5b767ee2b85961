"""How the results were made: a paragraph for a paper with its references, and the cases."""

from montecarlo.display.tables import Table
from montecarlo.reporting.blocks import Blocks, Note, References
from montecarlo.reporting.report_data import ReportData
from montecarlo.store.layout import OK
from solvers.interface.errors import counted, listed

_SOURCES = {
    "Herman and Usher, 2017": (
        "Herman, J. and W. Usher (2017). SALib: An open-source Python library for sensitivity "
        "analysis. Journal of Open Source Software 2(9)."
    ),
    "McKay, Beckman and Conover, 1979": (
        "McKay, M. D., R. J. Beckman and W. J. Conover (1979). A comparison of three methods for "
        "selecting values of input variables in the analysis of output from a computer code. "
        "Technometrics 21, 239\u2013245."
    ),
    "Morris, 1991": (
        "Morris, M. (1991). Factorial sampling plans for preliminary computational experiments. "
        "Technometrics 33(2), 161\u2013174."
    ),
    "Campolongo, Cariboni and Saltelli, 2007": (
        "Campolongo, F., J. Cariboni and A. Saltelli (2007). An effective screening design for "
        "sensitivity analysis of large models. Environmental Modelling & Software 22(10), "
        "1509\u20131518."
    ),
    "Pianosi and Wagener, 2018": (
        "Pianosi, F. and T. Wagener (2018). Distribution-based sensitivity analysis from a generic "
        "input-output sample. Environmental Modelling & Software 108, 197\u2013207."
    ),
    "Saltelli et al. (2010)": (
        "Saltelli, A., P. Annoni, I. Azzini, F. Campolongo, M. Ratto and S. Tarantola (2010). "
        "Variance based sensitivity analysis of model output: Design and estimator for the total "
        "sensitivity index. Computer Physics Communications 181(2), 259\u2013270."
    ),
    "Saltelli, Tarantola and Chan, 1999": (
        "Saltelli, A., S. Tarantola and K. P.-S. Chan (1999). A quantitative model-independent "
        "method for global sensitivity analysis of model output. Technometrics 41(1), 39\u201356."
    ),
    "Sobol, 2001": (
        "Sobol, I. M. (2001). Global sensitivity indices for nonlinear mathematical models and "
        "their Monte Carlo estimates. Mathematics and Computers in Simulation 55, 271\u2013280."
    ),
    "Sudret, 2008": (
        "Sudret, B. (2008). Global sensitivity analysis using polynomial chaos expansions. "
        "Reliability Engineering & System Safety 93(7), 964\u2013979."
    ),
}
_ESTIMATORS = {
    "sobol": (
        "variance shares (Sobol, 2001), with the estimator of Saltelli et al. (2010) as in SALib "
        "(Herman and Usher, 2017)"
    ),
    "polynomial": (
        "variance shares (Sobol, 2001) from a sparse polynomial fitted to the draws (Sudret, 2008)"
    ),
    "fast": "variance shares from the extended FAST (Saltelli, Tarantola and Chan, 1999)",
    "morris": "elementary effects (Morris, 1991; Campolongo, Cariboni and Saltelli, 2007)",
    "pawn": "PAWN indices, which compare conditional distributions (Pianosi and Wagener, 2018)",
}
_MAX_NAMED = 8  # factors


def paragraph(data: ReportData, estimators: list[str]) -> Blocks:
    """Describe the method in a paragraph that can go into a paper, and list what it cites."""
    sentences = [_design(data), _solution(data), _claims(data), _sensitivity(estimators)]
    version = data.description.versions.get("trade-montecarlo", "")
    sentences.append(f"The computations use trade-montecarlo {version}".strip() + ".")
    text = " ".join(filter(None, sentences))
    yield Note(text, for_a_paper=True)
    cited = [source for citation, source in _SOURCES.items() if citation in text]
    if references := sorted([*cited, *data.study.report.references]):
        yield References(references)


def _solution(data: ReportData) -> str:
    sentences = []
    if data.stored("sd"):
        method = data.study.solver.method.replace("global", "global (time iteration)")
        sentences.append(
            f"Moments are those of the model's {method} solution, with "
            f"{data.study.moments.build_filter().label}."
        )
    if simulation := data.study.simulation:
        sentences.append(
            f"Their sampling distribution is from {simulation.replications:,} simulated samples of "
            f"{simulation.periods:,} {data.model.period}s."
        )
    if data.scenarios and data.constraints:
        sentences.append("Paths are piecewise linear, with constraints that bind occasionally.")
    elif data.scenarios:
        sentences.append("Paths solve the nonlinear model under perfect foresight.")
    return " ".join(sentences)


def _design(data: ReportData) -> str:
    counts = data.status_counts
    if data.design.is_baseline_only:
        return ""
    if data.design.draws_are_cases:
        text = f"We compare {counted(counts.sum(), 'case')}."
    else:
        by_case = {name for case in data.study.cases.values() for name in case} - {*data.study.vary}
        names = [name for name in data.description.factors if name not in by_case]
        what = counted(len(names), "parameter")
        if len(names) <= _MAX_NAMED:
            what += f" ({listed(map(data.names.brief, names), _MAX_NAMED)})"
        layout = data.design.layout
        if len(names) == 1 and not data.design.is_sampled:
            layout = "over the listed values"
        cases = f", in each of {len(data.cases)} cases" if len(data.cases) > 1 else ""
        text = f"We vary {what} {layout}{cases}. That gives {counted(counts.sum(), 'draw')}."
    if failed := counts[OK + 1 :].sum():
        text += f" We leave out the {failed:,} for which no solution was found."
    if fit := data.study.refit:
        held = listed((data.output(name).phrase for name in fit.targets), _MAX_NAMED)
        in_all = all(fit.targets_in(case).keys() == fit.targets.keys() for case in data.cases)
        text += f" Each draw is recalibrated to hold fixed {held}"
        text += "." if in_all else ", as far as they are its case's targets."
    return text


def _claims(data: ReportData) -> str:
    if not (data.study.claims and data.design.has_sampling_error):
        return ""
    return (
        "For each claim we report the share of solved draws in which it holds, with a 95% Wilson "
        "interval, widened where draws are not independent."
    )


def _sensitivity(estimators: list[str]) -> str:
    named = [_ESTIMATORS[name] for name in estimators]
    return f"We rank the parameters by {', and by '.join(named)}." if named else ""


def background(data: ReportData) -> Blocks:
    """Give what the study says of its question, its cases and its data."""
    look = data.study.report
    if look.background:
        yield Note(" ".join(look.background.split()))
    if look.cases:
        rows = [
            [data.names.label(case), " ".join(text.split())] for case, text in look.cases.items()
        ]
        yield Table("case-descriptions", "The cases.", ["Case", "What it is"], rows)
    for estimate in look.estimates.values():
        if estimate.source:
            yield Note(f"{estimate.label}: {' '.join(estimate.source.split())}")
