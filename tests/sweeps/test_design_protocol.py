"""A design is one class and one line in a list; no other code knows it by name."""

import ast

import numpy as np
import pytest

import montecarlo
from montecarlo import analysis
from montecarlo.reporting.blocks import Finding, Plot
from montecarlo.reporting.outline import blocks_of
from montecarlo.reporting.report import open_report_data
from support import ROOT
from sweeps.design import DESIGNS
from sweeps.design.sampled import SampledDesign


class WeylDesign(SampledDesign):
    """Multiples of irrational numbers, modulo one."""

    name = "weyl"
    is_extensible = True

    def unit_sample(self, groups, seed):
        return np.outer(np.arange(1, self.n + 1), np.sqrt([2, 3, 5][: len(groups)])) % 1


@pytest.fixture
def weyl():
    DESIGNS.append(WeylDesign)
    yield
    DESIGNS.remove(WeylDesign)


@pytest.mark.slow
def test_a_new_design_is_run_analysed_and_reported(weyl, tmp_path):
    study = {
        "model": lambda a, b: {"y": 3 * a + b},
        "vary": {name: {"low": 0, "high": 1} for name in "ab"},
        "design": {"method": "weyl", "n": 60},
        "claims": {"high": "y > 2"},
    }
    store = montecarlo.run(study, tmp_path / "s.zarr", workers=0)
    assert store["a"][0] == pytest.approx(2**0.5 - 1)
    assert analysis.sensitivity(store, "y").attrs["method"] == "pawn"
    indices = analysis.sensitivity(store, "y", method="polynomial")
    assert indices["ST"].values == pytest.approx([0.9, 0.1])
    claim = analysis.claims(store)
    assert claim["low"] < 0.5 < claim["high"]
    blocks = list(blocks_of(open_report_data(store)))
    assert any("a (90%" in block.text for block in blocks if isinstance(block, Finding))
    figures = {block.name for block in blocks if isinstance(block, Plot)}
    assert {"distributions", "indices", "by-factor", "claim-high"} <= figures


def comparisons_of_the_method(source):
    """The lines that compare, match or look up `design.method`."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Compare(left=left, comparators=others):
                operands = [left, *others]
            case ast.Match(subject=operand) | ast.Subscript(slice=operand):
                operands = [operand]
            case ast.Call(func=ast.Attribute(attr="get" | "startswith") as function, args=args):
                operands = [function.value, *args]
            case ast.Assign(value=operand) | ast.NamedExpr(value=operand):
                operands = [operand]  # under another name, it would escape this test
            case _:
                continue
        if any(ast.unparse(x).endswith(("design.method", "design).method")) for x in operands):
            yield node.lineno


def test_a_comparison_of_the_method_would_be_found():
    source = "design.method == 'a'\nA[s.design.method]\nm = design.method\nf'{design.method}'"
    assert sorted(comparisons_of_the_method(source)) == [1, 2, 3]


def test_no_source_outside_the_package_tests_a_designs_method():
    sources = {
        path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
        for package in ("montecarlo", "sweeps")
        for path in (ROOT / package).rglob("*.py")
    }
    offenders = [
        f"{name}:{line}"
        for name, source in sources.items()
        if ".method" in source and not name.startswith("sweeps/design/")
        for line in comparisons_of_the_method(source)
    ]
    assert offenders == []
