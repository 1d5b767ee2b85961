"""A few of the files that `benchmarks.differential` also gives to Dynare."""

import pytest

from benchmarks.differential.generator import generate
from benchmarks.differential.results import gap, solved, swept


@pytest.mark.parametrize("seed", range(8))
def test_a_sweeps_draw_equals_the_file_edited_to_its_values(seed, tmp_path):
    case = generate(seed)
    *others, last = swept(case, case.write(tmp_path / "baseline", {}))
    edited = solved(case, case.write(tmp_path / "edited", case.draws[-1]))
    assert gap(last, edited) < 1e-9
    assert edited is None or max(gap(other, edited) for other in others) > 1e-5
