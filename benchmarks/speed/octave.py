"""Timing Dynare on an edited copy of a model file."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from solvers.interface.arrays import Array

_LOOP = """
verbatim;
options_.noprint = true; options_.verbosity = 0; seconds = [];
while numel(seconds) < 3 || sum(seconds) < 1
  {before}
  began = cputime(); {timed} seconds(end + 1) = cputime() - began;
endwhile
answer = {answer};
save('-ascii', '-double', 'timed_answer.txt', 'answer');
printf('SECONDS %g\\n', median(seconds)); quit;
end;
"""


def loop(timed: str, answer: str, before: str = "") -> str:
    """Text for a model file that times some statements in a warm loop, and then ends Octave."""
    return _LOOP.format(timed=timed, answer=answer, before=before)


def run_dynare(file: Path, text: str) -> tuple[float, Array] | None:
    """Run `text`, which has a `loop`, in place of the file. Returns its CPU time and its answer."""
    if not shutil.which("octave"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        generated = shutil.ignore_patterns(file.stem, f"{file.stem}.m")  # by an older Dynare
        shutil.copytree(file.parent, folder, ignore=generated, dirs_exist_ok=True)
        Path(folder, file.name).write_text(text, encoding="latin-1")
        command = ["octave", "--no-gui", "--eval", f"dynare {file.stem} noclearall nolog nograph"]
        try:
            run = subprocess.run(command, cwd=folder, capture_output=True, timeout=120, check=False)
        except subprocess.TimeoutExpired:
            return None
        if not (found := re.search(rb"SECONDS (\S+)", run.stdout)):
            return None
        return float(found[1]), np.loadtxt(Path(folder, "timed_answer.txt"), ndmin=2)
