"""Fetching and running the system's programs, for the checks on real servers."""

import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path


def unpack(folder: Path, packages: Sequence[str]) -> None:
    """Fetch Debian's packages and what they lack here, unless `folder` has them already.

    They are unpacked and not installed, so that no service starts by itself.
    """
    if (folder / "unpacked").exists():
        return
    folder.mkdir(parents=True, exist_ok=True)
    plan = command("apt-get", "install", "--simulate", "--no-install-recommends", *packages)
    lacking = [line.split()[1] for line in plan.splitlines() if line.startswith("Inst ")]
    command("apt-get", "download", *{*packages, *lacking}, cwd=folder)
    for package in folder.glob("*.deb"):
        command("dpkg", "-x", package, folder)
    (folder / "unpacked").touch()


def command(*words: object, cwd: Path | None = None) -> str:
    """What it prints; the check ends if it fails."""
    done = subprocess.run([*map(str, words)], cwd=cwd, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(f"{words[0]} failed: {done.stderr}")
    return done.stdout


def await_that(condition: Callable[[], object], what: str, seconds: float = 180.0) -> None:
    """A `TimeoutError` if it does not come true."""
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting until {what}")
        time.sleep(0.2)
