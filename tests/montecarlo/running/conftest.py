import sys

import pytest

import montecarlo
from support.harness import Processes, Sweep

if sys.platform == "win32":  # these need POSIX signals or shell scripts
    collect_ignore = ["test_faults.py", "test_other_systems.py", "clusters/test_cluster_files.py"]


@pytest.fixture
def sweep(tmp_path):
    return Sweep(tmp_path)


@pytest.fixture
def processes(tmp_path, fork_server):
    (folder := tmp_path / "elsewhere").mkdir()
    started = Processes(folder)
    yield started
    started.end_all()


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    quiet = Sweep(tmp_path_factory.mktemp("undisturbed"), watched=False)
    montecarlo.run(quiet.study, quiet.store, workers=0)
    return quiet.open()
