"""Fixtures that spare tests the cost of new processes, clusters and trial draws."""

import shutil
import subprocess

import pytest

from montecarlo.planning import trials
from montecarlo.workers import process
from support import forkserver


@pytest.fixture(scope="session")
def fork_server():
    with forkserver.running():
        yield


@pytest.fixture
def forked_children(fork_server, monkeypatch):
    """Fork the solving processes, which would each take seconds to import the libraries."""
    monkeypatch.setattr(process, "subprocess", forkserver.SUBPROCESS)


@pytest.fixture(scope="module")
def cluster_in_process():
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def client(cluster_in_process, forked_children):
    """A client of a scheduler and a worker in this process. Two child processes solve."""
    return cluster_in_process


@pytest.fixture(params=["in this process", pytest.param("on workers", marks=pytest.mark.slow)])
def where(request):
    """The arguments of `montecarlo.run` for each of the two ways to solve."""
    if request.param == "on workers":
        return {"client": request.getfixturevalue("client")}
    return {"workers": 0}


@pytest.fixture
def pdflatex(tmp_path):
    """Compile the body of an article, and return the log."""
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex, with booktabs")

    def compile_body(body):
        start = r"\documentclass{article}\usepackage{booktabs}\parindent=0pt\begin{document}"
        (tmp_path / "paper.tex").write_text(f"{start}\n{body}\n\\end{{document}}", encoding="utf-8")
        command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "paper"]
        done = subprocess.run(command, cwd=tmp_path, stdin=subprocess.DEVNULL, capture_output=True)
        log = done.stdout.decode(errors="replace")
        assert done.returncode == 0, log
        return log

    return compile_body


@pytest.fixture
def no_survey(monkeypatch):
    """Try only the necessary draws of a function before the sweep, as if it were slow."""
    monkeypatch.setattr(trials, "_SURVEY_TIME", -1.0)
