"""A fit as text, and as a study file."""

import os
from pathlib import Path
from typing import Any

import tomli_w

from montecarlo.display.tables import Table, as_text
from montecarlo.tasks.fitting.search import FitResult
from sweeps.study import Study


def fit_report(result: FitResult) -> str:
    """The parameters, the statistics beside their targets, and any warnings."""
    bounds = result.settings.parameters
    targets = result.targets
    tables = [
        Table(
            "",
            "",
            ["Parameter", "Fitted", "Low", "High"],
            [[k, v, bounds[k].low, bounds[k].high] for k, v in result.parameters.items()],
        ),
        Table(
            "",
            "",
            ["Statistic", "Model", "Target", "Miss/tolerance"],
            [
                [k, v, targets[k], round(result.residuals[k], 2)]
                for k, v in result.statistics.items()
            ],
        ),
    ]
    warnings = [f"warning: {text}" for text in result.warnings]
    return "\n".join([*map(as_text, tables), *warnings]).rstrip()


def fitted_study(study: Study, result: FitResult, folder: Path) -> str:
    """The study with the fitted values fixed, for saving in `folder`."""

    def relocate(value: Any) -> Any:
        """File names are relative to the study, so they change with its place."""
        if isinstance(value, dict):
            return {key: relocate(item) for key, item in value.items()}
        if isinstance(value, list):
            return [relocate(item) for item in value]
        if isinstance(value, str) and value in study.files and (study.folder / value).is_file():
            return Path(os.path.relpath(study.folder / value, folder)).as_posix()
        return value

    content = relocate(study.spec.model_dump(mode="json", exclude_defaults=True))
    file, colon, member = study.spec.model.rpartition(":")
    if file.endswith(".py"):
        content["model"] = relocate(file) + colon + member
    for name, value in result.parameters.items():
        cases = result.settings.parameters[name].cases
        tables = [content["cases"][case] for case in cases or ()]
        for table in tables or [content.setdefault("parameters", {})]:
            table[name] = value
    comment = "".join(f"# {line}".rstrip() + "\n" for line in fit_report(result).splitlines())
    return f"# Written by montecarlo fit.\n#\n{comment}\n{tomli_w.dumps(content)}"
