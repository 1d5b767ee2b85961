import json

import pytest

from benchmarks.conformance import verdict
from support import MODEL_FILES, REFERENCE_CASES
from sweeps.study import SHIPPED

FILES = [*sorted(MODEL_FILES.glob("*.mod")), SHIPPED / "armington.mod"]


def answer(file):
    return json.loads((REFERENCE_CASES / "dynare" / f"{file.stem}.json").read_text())


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_a_file_gives_dynares_answers(file):
    kind, detail = verdict(file, answer(file))
    assert kind == "agrees", detail


def test_a_wrong_answer_would_be_seen():
    file = MODEL_FILES / "growth.mod"
    altered = answer(file)
    altered["hp_sd"]["y"] *= 1.00001
    assert verdict(file, altered)[0] == "wrong"
