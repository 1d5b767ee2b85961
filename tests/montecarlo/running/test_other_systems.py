"""What differs on Windows and macOS, as far as Linux can imitate it."""

import os
import signal
import subprocess
import sys
import threading
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import cloudpickle
import psutil
import pytest

from montecarlo.store import location
from montecarlo.store.location import Folder, locate
from montecarlo.workers import process
from support.harness import wait_until
from support.stores import files, fill, study

WINDOWS = SimpleNamespace(platform="win32", executable=sys.executable, path=sys.path)


def test_files_that_another_process_has_open_are_waited_for(tmp_path, monkeypatch):
    def busy_twice(action):
        def act(path, *arguments):
            attempt = action, path, threading.get_ident()
            tries[attempt] += 1
            if tries[attempt] % 3:
                raise PermissionError(13, "Access is denied")
            return action(path, *arguments)

        return act

    tries = Counter()
    contents = [study(), study(run={"batch_size": 8})]
    fill(contents[1], tmp_path / "calm")
    with monkeypatch.context() as patch:
        patch.setattr(location, "sys", WINDOWS)
        patch.setattr(location, "_RETRY_DELAYS", (0, 0))
        for name in ("replace", "read_bytes"):
            patch.setattr(Path, name, busy_twice(getattr(Path, name)))
        for content in contents:
            fill(content, tmp_path / "busy")
        patch.setattr(location, "_RETRY_DELAYS", (0,))
        with pytest.raises(PermissionError):
            Folder(str(tmp_path)).write({"stays busy": b""})
    assert files(tmp_path / "busy") == files(tmp_path / "calm")
    assert not list(tmp_path.glob("*.partial"))


def test_a_path_too_long_for_windows_is_named_as_such(tmp_path, monkeypatch):
    def limited(path, content):
        raise FileNotFoundError(2, "No such file or directory")

    (deep := tmp_path / ("x" * 240)).mkdir()
    monkeypatch.setattr(location, "sys", WINDOWS)
    monkeypatch.setattr(Path, "write_bytes", limited)
    with pytest.raises(OSError, match="260 characters that Windows allows"):
        Folder(str(deep)).write({"zarr.json": b""})


def test_a_file_url_may_name_a_drive():
    assert locate("file:///C:/runs/s.zarr") == locate("C:/runs/s.zarr")


def test_a_run_needs_no_sighup_and_no_count_of_inodes(cli, sweep, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda path: SimpleNamespace(free=10**12))
    monkeypatch.delattr(os, "statvfs")
    monkeypatch.delattr(signal, "SIGHUP")
    assert cli(*sweep.command("--workers", 0)).code == 0


@pytest.mark.slow
def test_without_sessions_a_child_is_kept_from_ctrl_c_and_ended_with_its_own(monkeypatch):
    def service(request, marker):
        yield subprocess.Popen(["sleep", "600"]).pid

    def popen(*arguments, creationflags, start_new_session, **options):
        flags.append(creationflags)
        return real(*arguments, **options)

    flags = []
    real = subprocess.Popen
    packed = cloudpickle.dumps(service)
    monkeypatch.setattr(process, "sys", WINDOWS)
    monkeypatch.setattr(subprocess, "Popen", popen)
    child = process.SolvingProcess(packed)
    (pid,) = child.ask(None, 60.0)
    program = psutil.Process(pid)
    child.stop()
    assert flags == [0x200]
    wait_until(lambda: not program.is_running() or program.status() == "zombie", "it has ended")


def test_accelerate_gets_one_thread_here_and_in_solving_processes(monkeypatch):
    settings = []
    library = SimpleNamespace(BLASGetThreading=lambda: 0, BLASSetThreading=settings.append)
    monkeypatch.setattr(process, "sys", SimpleNamespace(platform="darwin", path=sys.path))
    with process.one_blas_thread():  # as before macOS 15, there is nothing to call
        pass
    monkeypatch.setattr(process, "ctypes", SimpleNamespace(CDLL=lambda path: library))
    with process.one_blas_thread():
        assert settings == [1]
    assert settings == [1, 0]
    assert process.solving_environment()["VECLIB_MAXIMUM_THREADS"] == "1"
