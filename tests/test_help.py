"""`help()` explains every public name, and its examples give what they show."""

import contextlib
import doctest
import inspect
import re
from pkgutil import resolve_name

import pytest

from support import ROOT


def public_objects():
    """The names in the manual's table of the API, and the methods of what `solve` returns."""
    names = []
    text = (ROOT / "docs/reference/python.md").read_text(encoding="utf-8").partition("\n## ")[0]
    for cell in re.findall(r"(?m)^\| (`.*?) \| ", text):
        first, *others = re.findall(r"`([\w.]+)[^`]*`", cell)
        names += [first, *(f"{first.rpartition('.')[0]}.{name}" for name in others)]
    return names + METHODS


METHODS = [
    *(
        f"montecarlo.tasks.explore.LabelledSolution.{name}"
        for name in ("moments", "covariance", "response", "path", "simulate")
    ),
    "montecarlo.accounting.Changes.solve",
    "montecarlo.accounting.Economy.from_gdp",
    "montecarlo.accounting.Economy.from_spending",
    "solvers.files.InputFile.read",
]
each_public_name = pytest.mark.parametrize("name", public_objects())


def section(docstring, title):
    found = re.search(rf"(?ms)^{title}\n-+\n(.*?)(?=^[A-Z][\w ]+\n-+\n|\Z)", docstring)
    return found[1] if found else ""


@each_public_name
def test_help_describes_each_parameter_and_the_result(name):
    public = resolve_name(name)
    docstring = inspect.cleandoc(public.__doc__)
    entries = section(docstring, "Parameters") + section(docstring, "Attributes")
    described = set(re.findall(r"\w+", " ".join(re.findall(r"(?m)^\S[^:\n]*", entries))))
    with contextlib.suppress(ValueError):  # a built-in constructor has no signature
        assert inspect.signature(public).parameters.keys() - {"self"} <= described
    assert inspect.isclass(public) or section(docstring, "Returns")
    assert ">>>" in section(docstring, "Examples")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Shared, so that an example resumes the store that an earlier one has filled."""
    return tmp_path_factory.mktemp("examples")


@pytest.mark.slow
@each_public_name
def test_the_example_gives_what_it_shows(name, folder):
    example = doctest.DocTestParser().get_doctest(resolve_name(name).__doc__, {}, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    with contextlib.chdir(folder):
        failed, attempted = runner.run(example)
    assert (failed, attempted > 0) == (0, True)
