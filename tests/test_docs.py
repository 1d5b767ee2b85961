"""The manual's examples run, in order, as a reader would run them."""

import re
import shlex
import shutil
import subprocess
import tomllib
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov

import montecarlo
from montecarlo.planning.plan import make_plan
from support import REFERENCE_CASES
from sweeps.study import SHIPPED, Study

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
MODEL_PAGES = [
    f"models/{name}.md" for name in ("ekn", "bruha-podpiera", "two-sector", "caliendo-parro")
]


@pytest.fixture
def follow(cli, unrendered):
    """Runs in this process and renders no figure: other tests do both, and each takes seconds."""
    return partial(follow_page, cli=cli, run_options=["--workers", 0])


def text_of(page):
    (file,) = (ROOT / "docs").rglob(page)
    return file.read_text(encoding="utf-8")


def follow_page(page, cli, run_options=(), draws=16):
    """Save each block that starts with a file's name, with fewer draws; run Python and commands."""
    names = {}
    text = text_of(page)
    for language, code in re.findall(r"(?ms)^```(\w+)\n(.*?)^```$", text):
        if file := re.match(r"[#%] (\S+\.\w+)\n", code):
            Path(file[1]).write_text(
                re.sub(r"(?m)^n = \d+$", f"n = {draws}", code), encoding="utf-8"
            )
        elif language == "python":
            exec(code, names)
        elif language == "sh":
            for line in code.splitlines():
                program, *arguments = shlex.split(line)
                result = cli(*arguments, *(run_options if arguments[0] == "run" else ()))
                assert (program, result.code) == ("montecarlo", 0), result.err
    return names


@pytest.mark.slow
def test_the_tutorial_ends_with_a_table_in_a_paper(cli, request):
    if not shutil.which("pdflatex"):
        request.getfixturevalue("unrendered")
    shutil.copytree(ROOT / "examples", "examples")
    follow_page("tutorial.md", cli, draws=2000)
    store = montecarlo.open("hours.zarr")
    assert round(100 * montecarlo.analysis.claims(store)["share"].item()) == 69
    assert (store["status"] != 1).sum() == 43
    opening = Path("hours-report/index.html").read_text(encoding="utf-8").partition("</header>")[0]
    assert "failed to solve" in opening
    assert "recomputes" not in opening
    assert r"$\sigma$ & " in Path("hours-report/tables/indices.tex").read_text(encoding="utf-8")
    if shutil.which("pdflatex"):
        subprocess.run(
            ["pdflatex", "-halt-on-error", "paper"], check=True, stdin=subprocess.DEVNULL
        )


@pytest.mark.slow
def test_the_own_models_are_short_and_match_independent_solutions(follow):
    names = follow("own-model.md")
    assert_allclose(names["debt"], np.minimum(1, 3 * 0.5 ** np.arange(4)))
    solution = names["solution"]
    assert len(Path("rbc.py").read_text().splitlines()) < 50
    assert (montecarlo.open("rbc.zarr")["status"] == 1).all()
    # With full depreciation hours are constant, and output is an AR(2) in logs, exactly.
    assert solution.steady_state["L"] == pytest.approx(0.67 / (0.67 + 1.75 * (1 - 0.33 * 0.99)))
    path, t = solution.path([{"name": "productivity", "size": 0.5}]), np.arange(1, 61)
    assert_allclose(path["Y"], 0.5 * (0.95**t - 0.33**t) / (0.95 - 0.33), atol=1e-8)
    assert_allclose(path["L"], 0, atol=1e-8)

    store = montecarlo.open("bkk.zarr")
    assert (store["status"] == 1).all()
    assert store["sd_Y"].notnull().sum("country").values.tolist() == store["N"].values.tolist()
    for n in (2, 5):
        found = montecarlo.solve("bkk.py:BKK", N=n).covariance("none").values[: 2 * n, : 2 * n]
        assert_allclose(found, bkk_by_hand(n), rtol=1e-8)


def bkk_by_hand(n, beta=0.99, delta=0.025, theta=0.36, mu=0.34, gamma=2.0):
    """The covariance of log Y and log C, from a log-linearisation on paper and SciPy's Lyapunov."""
    rent = 1 / beta - 1 + delta
    K = theta / rent  # over output
    C = 1 - delta * K
    hours = mu * (1 - theta) / ((1 - mu) * C)  # over leisure
    eye, one = np.eye(n), np.ones((1, n))
    y, c, l, k, z, value = np.split(np.eye(5 * n + 1), n * np.arange(1, 6))
    P = 0.906 * eye + 0.088 / (n - 1) * (1 - eye)
    still, every = 0 * y, one.T @ value
    last = np.vstack([-theta * k, still, still, still, -P @ z, (1 - delta) * K * one @ k])
    now = np.vstack(
        [
            y - z - (1 - theta) * l,
            (mu * (1 - gamma) - 1) * c - (1 - mu) * (1 - gamma) * hours * l - every,
            c + (1 + hours) * l - y,
            -every - beta * rent * k,
            z,
            one @ (y - C * c - K * k),
        ]
    )
    ahead = np.vstack([still, still, still, every + beta * rent * y, still, 0 * value])
    X = np.zeros_like(now)
    for _ in range(3000):
        X = -np.linalg.solve(now + ahead @ X, last)
    Q = np.linalg.solve(now + ahead @ X, z.T)
    S = 0.00852**2 * (eye + 0.258 * (1 - eye))
    return solve_discrete_lyapunov(X, Q @ S @ Q.T)[: 2 * n, : 2 * n]


@pytest.mark.slow
def test_the_study_file_page_fits_its_targets(follow):
    follow("study-file.md")
    assert montecarlo.open("target-fitted.zarr")["mean_corr_GDP"].item() == pytest.approx(
        0.1, abs=1e-4
    )


@pytest.mark.slow
def test_the_dynare_page_sweeps_its_file(follow):
    follow("dynare.md")
    assert (montecarlo.open("growth.zarr")["status"] == 1).all()


@pytest.mark.slow
def test_the_analysis_page_runs(follow):
    assert follow("analysis.md")["indices"]["varies"]


@pytest.mark.slow
def test_the_report_page_draws_its_figures(follow):
    follow("report.md")
    assert Path("trade-report/figures/Foreign-output.pdf").exists()


@pytest.mark.slow
def test_the_python_page_runs(follow):
    assert len(follow("python.md")["solution"].model.countries) == 9


@pytest.mark.parametrize("page", ["global-solution.md", *MODEL_PAGES])
@pytest.mark.slow
def test_the_models_pages_have_examples_that_work(page):
    text, names = text_of(page), {}
    for code in re.findall(r"(?ms)^```python\n(.*?)^```$", text):
        exec(code, names)
    studies = re.findall(r"(?ms)^```toml\n(.*?)^```$", text)
    assert [make_plan(Study.load(tomllib.loads(s))).baseline.status[0] for s in studies] == [1]


def blocks_of(page):
    return [*map(tomllib.loads, re.findall(r"(?ms)^```toml\n(.*?)^```$", text_of(page)))]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("recipe", blocks_of("recipes.md"))
def test_a_recipe_completes_a_study_whose_baseline_solves(recipe):
    folders = {"tiny.mod": REFERENCE_CASES / "estimation", "peg-or-float.mod": SHIPPED}
    (tutorial,) = blocks_of("tutorial.md")
    study = recipe if "model" in recipe else tutorial | recipe
    plan = make_plan(Study.load(study, folders.get(study["model"], ROOT)))
    assert plan.baseline.status[0] == 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", file.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
