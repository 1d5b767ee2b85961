"""Starting Python processes quickly, by forking one that has already imported the libraries.

Importing Dask, xarray and SciPy takes seconds, and the tests start over a hundred processes. A
forked one is as real as any other: it has its own session, environment and streams, and can be
killed. Only Linux forks safely; elsewhere `popen` is `subprocess.Popen`.
"""

import gc
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

MARK = "TEST_PROCESS_MARK"  # a variable that shows whose descendant a process is

_PRELOADED = (
    "dask.__main__",
    "dask.array",
    "distributed.cli.dask_scheduler",
    "distributed.cli.dask_worker",
    "dask_jobqueue",
    "s3fs",
    "montecarlo.cli",
    "montecarlo.workers.dispatch",
    "montecarlo.tasks.run",
)
_server = None  # the socket that takes requests, which forked processes inherit


def popen(arguments, **options):
    """Like `subprocess.Popen` in a new session, for `python -c` and `python -m`."""
    return (_ForkedProcess if _server else subprocess.Popen)(arguments, **options)


SUBPROCESS = SimpleNamespace(Popen=popen, PIPE=subprocess.PIPE)  # to stand in for that module


@contextmanager
def running():
    """Start the server, which ends by itself when its standard input closes."""
    global _server
    if sys.platform != "linux":
        yield
        return
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    sockets = ours.fileno(), theirs.fileno()
    command = [sys.executable, "-P", "-c", f"import {__name__} as f; f.serve{sockets}"]
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with ours, subprocess.Popen(command, stdin=subprocess.PIPE, env=env, pass_fds=sockets):
        theirs.close()
        _server = ours
        try:
            yield
        finally:
            _server = None


def default_signals():
    """Undo what `nohup`, or a shell's background job, makes a process inherit."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)


class _ForkedProcess:
    def __init__(self, arguments, *, stdin, stdout, env, stderr=2, cwd=".", **_):
        self.returncode = None
        self._ended = threading.Event()
        report, reporter = os.pipe()
        theirs = [reporter]
        if stdin == subprocess.PIPE:
            (child_in, ours_in), (ours_out, child_out) = os.pipe(), os.pipe()
            self.stdin, self.stdout = os.fdopen(ours_in, "wb"), os.fdopen(ours_out, "rb")
            theirs += [child_in, child_out, os.dup(stderr)]
        else:
            theirs += [os.open(os.devnull, os.O_RDONLY), *(os.dup(stdout.fileno()) for _ in "12")]
        request = [[word for word in arguments[1:] if word != "-P"], env, str(Path(cwd).resolve())]
        socket.send_fds(_server, [json.dumps(request).encode()], theirs)
        for descriptor in theirs:
            os.close(descriptor)
        lines = os.fdopen(report)
        self.pid = int(lines.readline())
        threading.Thread(target=self._await_end, args=(lines,), daemon=True).start()

    def _await_end(self, lines):
        with lines:
            self.returncode = int(lines.readline())
        self._ended.set()

    def poll(self):
        return self.returncode

    def wait(self, timeout=None):
        self._ended.wait(timeout)
        return self.returncode

    def kill(self):
        if self.returncode is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)


def serve(for_clients, for_server):
    """Fork a process for each request. In that process, run its command and return."""
    global _server
    _server, requests = socket.socket(fileno=for_clients), socket.socket(fileno=for_server)
    os.setsid()
    _preload()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while sys.stdin not in select.select([requests, sys.stdin], [], [])[0]:
        request, descriptors, *_ = socket.recv_fds(requests, 2**20, 4)
        if os.fork() == 0:
            requests.close()
            _fork_and_report(*descriptors)
            _run(*json.loads(request))
            return
        for descriptor in descriptors:
            os.close(descriptor)
    os._exit(0)


def _preload():
    gc.disable()
    for name in _PRELOADED:
        import_module(name)
    from montecarlo.planning import trials
    from montecarlo.release import release
    from montecarlo.store import lock
    from montecarlo.workers import dispatch, process

    release()
    process.subprocess = SUBPROCESS
    # Spare the forked runs their waits, and the trial draws that they can do without.
    trials._SURVEY_TIME = -1.0
    dispatch._POLL_INTERVAL = 0.1
    lock._HEARTBEAT_INTERVAL = 0.3
    lock._SETTLE_TIME = 0.0
    gc.freeze()
    gc.enable()


def _fork_and_report(reporter, *streams):
    """Return in a new process. This one stays to report that process's exit status."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    if pid := os.fork():
        for stream in streams:
            os.close(stream)
        with suppress(OSError):
            os.write(reporter, b"%d\n" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
        os._exit(0)
    os.setsid()
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    os.write(reporter, b"%d\n" % os.getpid())
    os.close(reporter)


def _run(arguments, env, cwd):
    """Do what Python does on starting."""
    import dask

    default_signals()
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    # Other processes see the environment that this one was born with, so its name is its mark.
    Path("/proc/self/comm").write_text(env.get(MARK, "python"))
    dask.config.refresh(paths=[env["DASK_CONFIG"]] if "DASK_CONFIG" in env else [])
    sys.path[:0] = filter(None, env.get("PYTHONPATH", "").split(os.pathsep))
    sys.modules.pop("sitecustomize", None)
    with suppress(ModuleNotFoundError):
        import_module("sitecustomize")
    option, program, *sys.argv[1:] = arguments
    if option == "-c":
        exec(program, {})
    else:
        sys.modules.pop(f"{program}.__main__", None)
        runpy.run_module(program, run_name="__main__", alter_sys=True)
