"""Formulas in users' text: the safe subset is typeset everywhere, and the rest stays text."""

import random
import re

import pytest
from matplotlib.mathtext import MathTextParser

from montecarlo.display import mathematics
from montecarlo.display.mathematics import as_html, plain, wrap
from montecarlo.display.style import literal
from montecarlo.display.typesetting import escape_latex

UNSAFE = [
    r"$\input{secret}$",
    r"$\write18{ls}$",
    r"$x^^5cinput$",
    r"$a_b_c$",
    r"$\frac{1}$",
    r"${a$",
    "$a%b$",
    "$a&b$",
    "from $5 to $10",
    "$" + "{" * 50 + "a" + "}" * 50 + "$",
]


def random_labels(count):
    tokens = [*mathematics.COMMANDS.values(), *"ab1_^_^{}{}'+-<(]|!;$%#&\\ ", r"\frac", r"\sqrt"]
    tokens += [r"\hat", r"\bar", r"\mathrm", r"\mathcal", r"\left", r"\log", r"\def", r"\,"] * 3
    rng = random.Random(0)
    return [f"${' '.join(rng.choices(tokens, k=rng.randint(1, 5)))}$" for _ in range(count)]


def test_a_formula_has_a_form_for_each_medium():
    label = r"Slope & $\kappa_p^2$"
    assert plain(label) == "Slope & κ_p^2"
    assert as_html(label) == "Slope &amp; <i>κ</i><sub><i>p</i></sub><sup>2</sup>"
    assert escape_latex(label) == r"Slope \& $\kappa _{p}^{2}$"
    assert plain(r"$\frac{a + b}{c}$") == "(a+b)/c"


@pytest.mark.parametrize("text", UNSAFE)
def test_anything_else_stays_text(text):
    assert plain(text) == text
    assert not re.search(r"(?<!\\)\$|\\input|\\write", escape_latex(text))
    assert literal(text) == text.replace("$", r"\$")


def test_a_formula_cannot_carry_markup():
    assert "<script" not in as_html("$<script>alert(1)</script>$").replace("<i>", "")


def test_lines_never_break_within_a_formula():
    assert wrap(r"the gap $\alpha + \beta + \gamma$ again", 9)[1] == r"$\alpha +\beta +\gamma$"


@pytest.mark.slow
def test_matplotlib_sets_whatever_passes():
    formulas = [label for label in random_labels(150) if plain(label) != label]
    assert len(formulas) > 40
    for label in formulas:
        assert MathTextParser("path").parse(literal(label)).width > 0


@pytest.mark.slow
def test_latex_sets_whatever_is_written(pdflatex):
    labels = random_labels(2000) + UNSAFE
    assert "Output written" in pdflatex("\n\n".join(map(escape_latex, labels)))
