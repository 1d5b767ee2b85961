"""Checking a cluster's workers before any of them is sent the model."""

import platform
from collections.abc import Callable, Mapping
from typing import Any

from montecarlo.release import numerical_libraries, release
from solvers.interface.errors import InputError

Ask = Callable[[Callable[[], Any], list[str]], Mapping[str, Any]]  # worker -> answer or exception

_MAX_LISTED = 5


def check_versions(workers: list[str], ask: Ask) -> dict[str, dict[str, str]]:
    """The numerical libraries of the workers that answer.

    It is an `InputError` if any runs other code than this process. Python's version comes first,
    and is asked of the standard library: another minor version may crash on compiled code of ours.
    """
    here, pythons = platform.python_version(), _answers(platform.python_version, workers, ask)
    if odd := {w: f"Python {v}" for w, v in pythons.items() if _minor(v) != _minor(here)}:
        remedy = f"Start the workers with Python {_minor(here)}, or this command with theirs"
        raise _refusal(f"Python {here}", "another minor version", odd, remedy)
    releases = _answers(release, list(pythons), ask)
    if odd := {worker: text for worker, text in releases.items() if text != release()}:
        remedy = "Install the same version on every worker, and restart them"
        raise _refusal(f"trade-montecarlo {release()}", "another version or none", odd, remedy)
    found = _answers(numerical_libraries, list(releases), ask)
    return {worker: answer for worker, answer in found.items() if isinstance(answer, dict)}


def differences(libraries: Mapping[str, str]) -> str:
    """How a worker's libraries differ from this process's; nothing if they do not."""
    here = numerical_libraries()
    return ", ".join(f"{k} {v} (here {here[k]})" for k, v in libraries.items() if v != here[k])


def _answers(question: Callable[[], Any], workers: list[str], ask: Ask) -> dict[str, Any]:
    """Without the workers that have just gone."""
    answers = ask(question, workers) if workers else {}
    return {
        worker: f"not installed ({answer})" if isinstance(answer, Exception) else answer
        for worker, answer in answers.items()
        if not isinstance(answer, OSError)
    }


def _minor(version: str) -> str:
    return ".".join(version.split(".")[:2])


def _refusal(ours: str, theirs: str, odd: Mapping[str, str], remedy: str) -> InputError:
    lines = "".join(f"\n  {worker}: {text}" for worker, text in list(odd.items())[:_MAX_LISTED])
    verb = "has" if len(odd) == 1 else "have"
    return InputError(
        f"this is {ours}, but {len(odd)} of the workers {verb} {theirs}:{lines}\n{remedy}"
    )
