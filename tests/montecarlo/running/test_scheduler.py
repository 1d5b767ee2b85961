"""`--scheduler`, against separately started `dask scheduler` and `dask worker` processes."""

import json
import re
import shutil
from pathlib import Path

import dask
import numpy as np
import pytest
import tomli_w
from distributed import Security

import montecarlo
from montecarlo.release import PACKAGES
from support.examples import random_world
from support.harness import assert_same_bits, free_port, wait_until

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("forked_children")]

UNLOAD_PROJECT = f"""
import sys
for name in [name for name in sys.modules if name.partition(".")[0] in {PACKAGES}]:
    del sys.modules[name]
"""
WITHOUT_PROJECT = UNLOAD_PROJECT + "sys.modules['montecarlo'] = None"
OTHER_PROCESSOR = "import platform; platform.machine = lambda: 'other'"
BLIND = """
import os, sys
def hide(event, arguments):
    if event in ("open", "os.listdir", "os.scandir") and str(arguments[0]).startswith({!r}):
        raise FileNotFoundError(arguments[0])
sys.addaudithook(hide)
"""
OWN_MODEL = """
from neighbour import RISK
from solvers.models.ishise import Ishise

class Cautious(Ishise):
    def shocks(self):
        return super().shocks() if RISK else {}
"""


def test_workers_need_no_shared_disk_and_the_scheduler_no_project(cli, tmp_path, processes):
    (project := tmp_path / "project").mkdir()
    (project / "world.json").write_text(json.dumps(random_world(3, 2)))
    (project / "neighbour.py").write_text("RISK = True")
    (project / "own.py").write_text(OWN_MODEL)
    content = {
        "model": "own.py:Cautious",
        "parameters": {"world": "world.json"},
        "vary": {"theta": {"values": [0.1, 0.2, 0.3]}},
        "design": {"method": "grid"},
        "observables": ["Y"],
        "run": {"batch_size": 2},
    }
    (study := project / "study.toml").write_text(tomli_w.dumps(content))
    scheduler = processes.scheduler(env=processes.starting_with(WITHOUT_PROJECT))
    processes.worker(
        scheduler, env=processes.starting_with(BLIND.format(str(project)) + OTHER_PROCESSOR)
    )

    store = project / "remote.zarr"
    result = cli("run", study, "--out", store, "--scheduler", scheduler.address, "--no-report")
    assert result.code == 0, result.err
    assert "Written through the client: 2 of 2 batches" in cli("status", store).out
    assert re.search(rf"Workers: python .*numpy {np.__version__}, scipy", cli("status", store).out)
    assert "a worker has processor other (here " in result.err
    local = montecarlo.run(study, project / "local.zarr", workers=0)
    assert (local["status"] == 1).all()
    assert_same_bits(montecarlo.open(store), local)


def test_tls_comes_from_dasks_configuration(cli, sweep, tmp_path, processes, undisturbed):
    keys = Security.temporary()
    (certificate := tmp_path / "certificate.pem").write_text(keys.tls_ca_file)
    (key := tmp_path / "key.pem").write_text(keys.tls_client_key)
    tls = {"ca-file": str(certificate)} | {
        role: {"cert": str(certificate), "key": str(key)}
        for role in ("scheduler", "worker", "client")
    }
    settings = {"distributed": {"comm": {"require-encryption": True, "tls": tls}}}
    (file := tmp_path / "dask.json").write_text(json.dumps(settings))
    env = {"DASK_CONFIG": str(file)}
    scheduler = processes.scheduler(protocol="tls", env=env)
    processes.worker(scheduler, env=env)
    assert scheduler.address.startswith("tls://")

    command = sweep.command("--scheduler", scheduler.address)
    without = cli(*command)
    assert without.code == 2
    assert "TLS" in without.err
    processes.montecarlo(*command, env=env).finish()
    sweep.assert_finished(undisturbed)
    assert "through the client" not in cli("status", sweep.store).out


def test_workers_with_other_code_are_named_before_any_draw(cli, sweep, tmp_path, processes):
    other = tmp_path / "other"
    for package in PACKAGES:
        shutil.copytree(Path(montecarlo.__file__).parents[1] / package, other / package)
    with (other / "solvers" / "__init__.py").open("a") as file:
        file.write("# a later commit\n")
    scheduler = processes.scheduler()
    with_other = UNLOAD_PROJECT + f"sys.path.insert(0, {str(other)!r})"
    processes.worker(scheduler, env=processes.starting_with(with_other))
    processes.worker(scheduler, env=processes.starting_with(WITHOUT_PROJECT))
    result = cli(*sweep.command("--scheduler", scheduler.address))
    assert result.code == 2
    assert "2 of the workers have another version or none" in result.err
    assert result.err.count("tcp://127.0.0.1:") == 2
    assert "not installed" in result.err
    assert not sweep.starts()


def test_a_late_worker_without_the_project_is_named_too(sweep, processes):
    scheduler = processes.scheduler()
    run = processes.montecarlo(*sweep.command("--scheduler", scheduler.address))
    wait_until(lambda: "waiting for workers" in run.output, "the run waits")
    processes.worker(scheduler, env=processes.starting_with(WITHOUT_PROJECT))
    assert "not installed" in run.finish(2)
    assert not sweep.starts()


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_an_unreachable_scheduler_is_a_message(cli, sweep):
    address = f"tcp://127.0.0.1:{free_port()}"
    with dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        result = cli(*sweep.command("--scheduler", address))
    assert result.code == 1
    assert f"cannot reach the scheduler at {address}" in result.err
