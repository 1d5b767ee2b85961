"""Fixtures that spare tests the cost of new processes, clusters and trial draws."""

import pytest

from montecarlo.planning import trials
from montecarlo.running.isolation import process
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
def no_survey(monkeypatch):
    """Try only the necessary draws of a function before the sweep, as if it were slow."""
    monkeypatch.setattr(trials, "_SURVEY_TIME", -1.0)
