"""Whose folder it is, and whose turn."""

import os
import socket
import time

import pytest
import zarr

import montecarlo
from montecarlo.store import lock
from montecarlo.store.location import locate
from montecarlo.store.lock import RunRecord, hold
from support.stores import run, study


def everything(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("name", ["thesis.tex", "run/notes.txt", "run/zarr.json", "zarr.json"])
def test_somebody_elses_folder_is_not_touched(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    before = everything(tmp_path)
    with pytest.raises(montecarlo.InputError, match="not a store written by montecarlo"):
        run(study(), tmp_path)
    assert everything(tmp_path) == before


def test_another_programs_zarr_store_and_a_file_are_not_touched(tmp_path):
    zarr.create_group(tmp_path / "theirs.zarr").create_array("y", shape=(2,), dtype=float)[:] = 1
    (tmp_path / "file").write_text("mine")
    before = everything(tmp_path)
    for place, message in [
        ("theirs.zarr", "not a store"),
        ("file", "is a file"),
        ("file/inside", "cannot write to"),
    ]:
        with pytest.raises(montecarlo.InputError, match=message):
            run(study(), tmp_path / place)
    assert everything(tmp_path) == before


@pytest.fixture
def location(tmp_path, monkeypatch):
    """A store on a file system that has no locks."""

    def unsupported(*_, **__):
        raise NotImplementedError

    monkeypatch.setattr(lock, "FileLock", unsupported)
    monkeypatch.setattr(lock, "_SETTLING", 0.0)
    monkeypatch.setattr(lock, "_BEAT", 0.05)
    return locate(tmp_path / "s.zarr")


def leave_record(location, **changes):
    with hold(location) as lease:
        pass
    lease.record = lease.record.model_copy(update={"ended": False} | changes)
    lease.publish()
    return lease.record


def test_a_live_run_on_another_machine_is_known_by_its_heartbeat(location, monkeypatch):
    with hold(location):
        monkeypatch.setattr(socket, "gethostname", lambda: "another-login-node")
        assert RunRecord.read(location).seems_alive()
        with (
            pytest.raises(montecarlo.InputError, match=f"process {os.getpid()} on"),
            hold(location),
        ):
            pass


def test_a_silent_run_on_another_machine_is_taken_over(location, monkeypatch):
    monkeypatch.setattr(lock, "_SILENCE", 0.2)
    dead = leave_record(location, host="elsewhere")
    with hold(location):
        assert RunRecord.read(location).token != dead.token


def test_a_reused_process_number_does_not_keep_a_lock_alive(location):
    assert leave_record(location).seems_alive()
    with pytest.raises(montecarlo.InputError, match="in use"), hold(location):
        pass
    location.remove("run/zarr.json")
    dead = leave_record(location, process_started=time.time() - 86400)
    with hold(location):
        assert RunRecord.read(location).token != dead.token


def test_a_run_that_was_taken_over_notices_and_keeps_off(location):
    with hold(location) as first:
        pass
    with hold(location) as second:
        first.renew()
        assert first.lost
        assert RunRecord.read(location).token == second.record.token
