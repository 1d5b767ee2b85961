"""Whose folder it is, and whose turn."""

import errno
import os
import shutil
import socket
import time

import pytest
import zarr

import montecarlo
from montecarlo.store import lock
from montecarlo.store.location import locate
from montecarlo.store.lock import RunRecord, lock_store
from montecarlo.store.ownership import LOCK
from support.stores import fill, run, study


def everything(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("name", ["thesis.tex", "run/notes.txt", "run/zarr.json", "zarr.json"])
def test_somebody_elses_folder_is_not_touched(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    before = everything(tmp_path)
    with pytest.raises(montecarlo.InputError, match="not a store written by montecarlo"):
        fill(study(), tmp_path)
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
            fill(study(), tmp_path / place)
    assert everything(tmp_path) == before


@pytest.fixture
def location(tmp_path, monkeypatch):
    """A store on a file system that has no locks."""

    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    monkeypatch.setattr(lock, "_SETTLE_TIME", 0.0)
    monkeypatch.setattr(lock, "_HEARTBEAT_INTERVAL", 0.05)
    return locate(tmp_path / "s.zarr")


def leave_record(location, **changes):
    with lock_store(location) as lease:
        pass
    lease.record = lease.record.model_copy(update={"ended": False} | changes)
    lease.publish(location.read("run/zarr.json"))
    return lease.record


def test_a_live_run_on_another_machine_is_known_by_its_heartbeat(location, monkeypatch):
    with lock_store(location):
        monkeypatch.setattr(socket, "gethostname", lambda: "another-login-node")
        assert RunRecord.read(location).seems_alive()
        with (
            pytest.raises(montecarlo.InputError, match=f"process {os.getpid()} on"),
            lock_store(location),
        ):
            pass


def test_a_silent_run_on_another_machine_is_taken_over(location, monkeypatch):
    monkeypatch.setattr(lock, "_HEARTBEAT_TIMEOUT", 0.2)
    dead = leave_record(location, host="elsewhere")
    (location.path / LOCK).write_text("4242\nelsewhere\n")  # as a marker file of filelock's
    with lock_store(location):
        assert RunRecord.read(location).token != dead.token


def test_a_reused_process_number_does_not_keep_a_lock_alive(location):
    assert leave_record(location).seems_alive()
    with pytest.raises(montecarlo.InputError, match="in use"), lock_store(location):
        pass
    location.remove("run/zarr.json")
    dead = leave_record(location, process_started=time.time() - 86400)
    with lock_store(location):
        assert RunRecord.read(location).token != dead.token


def test_a_run_that_was_taken_over_notices_and_keeps_off(location):
    with lock_store(location) as first:
        pass
    with lock_store(location) as second:
        first.renew()
        assert first.is_lost
        assert RunRecord.read(location).token == second.record.token


def test_of_two_runs_that_start_together_one_gets_the_store(location, monkeypatch):
    def overtaken(location, record, *, has_os_lock):
        patch.undo()
        leave_record(location)
        return False

    leave_record(location, ended=True)
    with monkeypatch.context() as patch:
        patch.setattr(lock, "_is_running", overtaken)
        with pytest.raises(montecarlo.InputError, match="in use"), lock_store(location):
            pass


@pytest.mark.filterwarnings("error")
def test_what_a_file_browser_leaves_is_passed_over(tmp_path):
    for name in (".DS_Store", "Thumbs.db", "._zarr.json"):
        (tmp_path / name).write_bytes(b"\0")
    assert run(study(), tmp_path)[0].sizes["draw"] == 16
    assert (tmp_path / ".DS_Store").exists()


def test_a_zipped_store_and_a_folder_around_one_get_a_hint(cli, tmp_path):
    fill(study(), tmp_path / "outer" / "s.zarr")
    archive = shutil.make_archive("s", "zip", tmp_path / "outer")
    assert "a zip archive: unpack it" in cli("status", archive).err
    assert f"Did you mean {tmp_path / 'outer' / 's.zarr'}?" in cli("report", "outer").err
    with pytest.raises(montecarlo.InputError, match="a zip archive"):
        fill(study(), archive)
