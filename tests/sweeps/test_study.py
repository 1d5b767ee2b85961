import codecs
import json

import pytest

from montecarlo.planning.plan import make_plan
from solvers.interface.errors import InputError
from support.examples import random_world
from sweeps.study import Study, shipped_studies

OAT = '[design]\nmethod = "one-at-a-time"\n[vary]\n'
SOBOL = '[design]\nmethod = "sobol"\nn = 4\n[vary]\nrho = { low = 0.5, high = 0.9 }\n'
MISTAKES = {
    "titel = 'x'": "titel: unknown key 'titel'; did you mean 'title'",
    "[parameters]\nrhoa = 0.9": "parameters.rhoa: unknown parameter 'rhoa'; did you mean 'rho_a'",
    "[parameters]\nrho = 1.5": "parameters.rho: rho = 1.5 is out of range: it must be below 1",
    "[parameters]\nrho = '0.5'": "rho must be a number",
    "[parameters]\nrho = nan": "out of range",
    "[parameters]\nworld = 'nowhere.json'": "cannot read",
    "[design]\nmethod = 'sobel'": "design.method: unknown value 'sobel'; did you mean 'sobol'",
    "[design]\nmethod = 'sobol'": "needs n",
    "[design]\nmethod = 'random'\nn = 1.5": "design.n: must be a whole number",
    "[design]\nmethod = 'random'\nn = 999999999": "over the limit",
    "[vary]\nrho = { low = 0.5, high = 0.9 }": "would be ignored",
    OAT
    + "rho = { low = 0.5, hihg = 0.9 }": "vary.rho.hihg: unknown key 'hihg'; did you mean 'high'",
    OAT + "rho = { low = 0.9, high = 0.5 }": "vary.rho: low must be below high",
    OAT + "rho = { low = 0.5, high = 1.0 }": "must be below 1",
    OAT + "rho = { distribution = 'normal', mean = 0.8, sd = 0.1 }": "cut it off with high",
    OAT + "rho = { distribution = 'normal', mean = 0.8 }": "takes mean and sd",
    OAT + "rho = { values = [0.5], low = 0.1 }": "either values or a distribution",
    OAT + "rho = [0.5, 0.9]": "vary.rho: must be a table",
    OAT + "markets = { low = 0, high = 1 }": "not a number",
    OAT + "rest_of_world = { low = 1, high = 15 }": "vary.rest_of_world: .* only 14",
    OAT + "rest_of_world = { low = 1.5, high = 4 }": "whole number",
    SOBOL: "two or more factors",
    SOBOL + "g_share = { low = 0.1, high = 0.9 }": "vary.g_share: .* nothing for consumption",
    "[moments]\nsmoothing = 1600": "smoothing has no meaning for the filter 'baxter-king'",
    "[moments]\nlow = 40": "needs 2 <= low < high",
    "[paths.a]\nperiods = 5": "paths.a: give shocks",
    "[paths.a]\nshocks = [{ name = 'x', siez = 1 }]": r"paths.a.shocks\[0\].siez: .* 'size'",
    "[paths.a]\nshocks = [{ name = 'productivity', country = 'US' }]": "did you mean 'USA'",
    "[paths.a]\nshocks = [{ name = 'productivity', size = 'jump' }]": "jump has no value",
    "[claims]\na = 'slop > 0'": "claims.a: unknown name 'slop'; did you mean 'slope'",
    "[claims]\na = 'slope'": "a claim is a comparison",
    "[claims]\na = 'sd_Y > 0'": "a value for each country",
    "observables = ['Z']": "unknown observable 'Z'",
    "[store]\narrays = ['corr_Z']": "unknown array",
    "[store]\ncountries = ['XXX']": "no draw has the country",
    "[solver]\nmethod = 'global'": "solver: .*states",
    "title = \u201cx\u201d": "curly quotes",
}


@pytest.mark.parametrize(("text", "message"), MISTAKES.items())
def test_a_mistake_is_refused_with_its_place(tmp_path, text, message):
    path = tmp_path / "study.toml"
    path.write_text(f'model = "ishise"\n{text}\n', encoding="utf-8")
    with pytest.raises(InputError, match=message):
        make_plan(Study.load(path))


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "cp1252"),
    ],
)
def test_files_saved_by_notepad_work(tmp_path, mark, encoding):
    world = json.dumps(
        random_world(2, 1, countries=["Qu\u00e9bec", "B"]), ensure_ascii=False, indent=1
    )
    study = 'title = "Caf\u00e9"\nmodel = "ishise"\n[parameters]\nworld = "world.json"\n'
    for name, text in {"world.json": world, "study.toml": study}.items():
        (tmp_path / name).write_bytes(mark + text.replace("\n", "\r\n").encode(encoding))
    plan = make_plan(Study.load(tmp_path / "study.toml"))
    assert (plan.description.title, plan.job.layout.axes["country"][0]) == (
        "Caf\u00e9",
        "Qu\u00e9bec",
    )


def test_a_code_page_that_would_be_misread_is_refused(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text('title = "\u0422\u043e\u0440\u0433"\nmodel = "ishise"', encoding="cp1251")
    with pytest.raises(InputError, match="save it as UTF-8"):
        Study.load(path)


@pytest.mark.parametrize("name", shipped_studies())
@pytest.mark.slow
def test_every_shipped_study_plans_and_its_baseline_solves(name):
    plan = make_plan(Study.load(name))
    assert all("[fit] is not applied" in note and "fit" in name for note in plan.notes)
    assert plan.job.layout.statuses[plan.baseline.status[0]] == "ok"
