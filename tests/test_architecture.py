"""Imports go one way: between packages, between the folders of each, and between modules."""

import ast
import subprocess
import sys
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter

import pytest

from support import ROOT

PACKAGES = ("montecarlo", "sweeps", "solvers")
# These only give public names to what lives elsewhere, and no source imports them.
BENEATH_THE_METHODS = [
    f"solvers.{k}" for k in ("interface", "numerics", "expressions", "equations")
]
FACADES = {"montecarlo", "montecarlo.accounting", "montecarlo.data.calibration", "solvers.files"}


def imports_of(text, modules):
    """Every import counts: in functions and under TYPE_CHECKING too."""
    found = set()
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            found |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    return found & modules


@pytest.fixture(scope="module")
def graph():
    files = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for package in PACKAGES
        for path in (ROOT / package).rglob("*.py")
    }
    return {
        name: imports_of(path.read_text(encoding="utf-8"), files.keys()) - {name}
        for name, path in files.items()
    }


def circle(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def between_neighbours(graph):
    """Each import, as one between the two files or folders at which the paths part."""
    lifted = defaultdict(set)
    for source, targets in graph.items():
        for target in targets if source not in FACADES else ():
            one, other = source.split("."), target.split(".")
            for depth, (a, b) in enumerate(zip(one, other, strict=False), 1):
                if a != b:
                    lifted[".".join(one[:depth])].add(".".join(other[:depth]))
                    break
    return lifted


def test_a_hidden_circle_would_be_found():
    text = "if TYPE_CHECKING:\n    from a import x\ndef f():\n    import b.y"
    assert imports_of(text, {"a.x", "b.y", "c"}) == {"a.x", "b.y"}
    by_way_of_folders = {"a.x": {"b.y"}, "b.z": {"a.w"}}
    assert not circle(by_way_of_folders)
    assert circle(between_neighbours(by_way_of_folders))


def test_no_modules_import_each_other_in_a_circle(graph):
    assert circle(graph) is None


def test_no_folders_import_each_other_in_a_circle(graph):
    assert circle(between_neighbours(graph)) is None


def outside(graph, folder):
    used = {t for source, targets in graph.items() if source.startswith(folder) for t in targets}
    return {name for name in used if not name.startswith(folder)}


@pytest.mark.parametrize(
    ("folder", "allowed"),
    [
        ("solvers", ()),
        ("sweeps", ("solvers",)),
        ("solvers.interface", ()),
        ("solvers.dynare", (*BENEATH_THE_METHODS, "solvers.steady_state")),
        ("solvers.expressions", ("solvers.interface", "solvers.numerics")),
        ("montecarlo.display", ("solvers.interface",)),
    ],
)
def test_a_layer_imports_only_what_lies_beneath(graph, folder, allowed):
    assert {name for name in outside(graph, folder) if not name.startswith(allowed)} == set()


def test_only_commands_import_the_report_and_nothing_the_facades(graph):
    users = {s for s, targets in graph.items() if any(".reporting" in t for t in targets)}
    assert {s for s in users if not s.startswith(("montecarlo.reporting", "montecarlo.cli"))} == {
        "montecarlo"
    }
    assert not set().union(*graph.values()) & FACADES


def test_the_store_and_its_readers_load_nothing_that_solves():
    code = "import sys, montecarlo.store.resuming, montecarlo.reporting.report; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    solving = ("montecarlo.draws", "solvers.equations", "solvers.models", "sweeps.study")
    assert [name for name in loaded if name.startswith(solving)] == []
