"""The study file that a report offers gives the same numbers as the study that was run."""

import json
import tomllib

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from montecarlo.draws.batch import solve_draw
from montecarlo.planning.describe import describe
from montecarlo.planning.plan import study_draws
from montecarlo.reporting.sections.provenance import study_text
from support import MODEL_FILES
from sweeps.catalogue import find_model
from sweeps.study import Study, shipped_studies
from sweeps.template import study_template

_QUICK = ("simulation", "fit")  # tables that are compared as text instead, since they take seconds


def check_replication(study):
    draws = study_draws(study)
    again = Study.load(tomllib.loads(study_text(describe(study, draws, [], None))), study.folder)
    redrawn = study_draws(again)
    assert again.spec.model_dump(exclude={"parameters"}) == study.spec.model_dump(
        exclude={"parameters"}
    )
    assert (redrawn.count, redrawn.baselines) == (draws.count, draws.baselines)
    rows = draws.rows(np.linspace(0, draws.count - 1, 5).astype(int).tolist())
    assert redrawn.rows(rows) == rows
    for values in rows.values():
        assert again.values_of(again.build(values)) == study.values_of(study.build(values))
    number, values = rows.popitem()
    ours, theirs = (solve_draw(s.without(*_QUICK), values, number) for s in (study, again))
    assert (ours.status, ours.arrays.keys()) == (theirs.status, theirs.arrays.keys())
    for name, array in ours.arrays.items():
        assert_array_equal(theirs.arrays[name], array, name)


@pytest.mark.slow
@pytest.mark.parametrize("name", shipped_studies())
def test_a_shipped_study(name):
    check_replication(Study.load(name))


@pytest.mark.parametrize("file", sorted(MODEL_FILES.glob("*.mod")), ids=lambda file: file.stem)
def test_the_first_study_of_a_dynare_file(file):
    check_replication(Study.load(tomllib.loads(study_template(str(file), find_model(file)[0]))))


@pytest.mark.parametrize(
    "rule",
    [
        "@#define hawk = 1\n@#if hawk\nphi = 3;\n@#else\nphi = 1.5;\n@#endif",
        "@#define hawk = 1\nphi = 1.5 + 1.5*@{hawk};",
        "parameters hawk;\nhawk = 1;\nif hawk > 0.5\nphi = 3;\nelse\nphi = 1.5;\nend",
        "parameters hawk;\nhawk = 1;\nt = M_.params(2);\nphi = 1.5 + 1.5*t;",
    ],
)
def test_what_follows_a_factor_is_not_written_down_as_fixed(sweep, tmp_path, rule):
    model = "model(linear); phi*pi + e = pi(+1); end; shocks; var e = 9; end; stoch_simul;"
    file = tmp_path / "m.mod"
    file.write_text(f"var pi; varexo e; parameters phi;\n{rule}\n{model}")
    keys = {"vary": {"hawk": {"values": [1, 0]}}, "design": {"method": "grid"}}
    store = sweep(file, moments={"filter": "none"}, **keys)
    assert_allclose(store["sd_pi"], [1, 2])
    assert "phi" not in json.loads(store.attrs["parameters"])
    check_replication(Study.load({"model": file, **keys}))
