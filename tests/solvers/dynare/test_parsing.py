import random
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import montecarlo
from montecarlo import InputError
from solvers.dynare.model import ModelSource, dynare_model
from solvers.equations.system import System
from support import MODEL_FILES

MODEL = """var x; varexo e; parameters a b;
b = 0.5;
{before}
model; x = a + b*x(-1) + e; end;
shocks; var e; stderr 1; end;
{after}
stoch_simul(order=1);
"""


@pytest.fixture
def solve(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(before, after="", **given):
        Path("m.mod").write_text(MODEL.format(before=before, after=after), encoding="utf-8")
        return montecarlo.solve("m.mod", **given)

    return run


def a_of(solution):
    return solution.steady_state["x"].item() / 2


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a = -2^2;", -4),
        ("a = 2^-1*4;", 2),
        ("a = 1d-2 + EXP(0);", 1.01),
        ("a = 1;\ntmp = 7; a = tmp;", 1),
        ("a = 1;\nt = 7; a = t;\nu = a\na = u;", 7),
        ("v = [1 -2, 3 - 1 +4];\na = v(2) + v(3) + v(end);", 4),
        ("m = [1 2\n3 4];\nw = m'*[1; 1];\na = w(2);", 6),
        ("m = zeros(2);\nm(2, :) = [5 6]; m(3, 1) = 1;\na = sum(m(:));", 12),
        ("v = 1:5;\nw = sum(v(v > 3));\na = w;", 9),
        ("s.rate = 2; s.names = {'p', 'q'};\nw = s.rate*length(s.names);\na = w;", 4),
        ("if b > 1\na = 1;\nelseif b > 0\na = 2;\nelse\na = 3;\nend", 2),
        ("a = 0;\nfor k = 1:9\nif k > 3, break, end\na = a + k;\nend", 6),
        ("kind = 'low';\nswitch kind\ncase 'high'\na = 1;\ncase {'mid', 'low'}\na = 2;\nend", 2),
        ("a = 1;\nM_.params(1) = 3;", 3),
        ("a = 1;\nverbatim;\nset_param_value('a', 4) % not 5\nend;", 4),
        ("t = fminbnd(@(q) q^2, 0, 1);\nfprintf('%d; ok', t)\na = 1;", 1),
        ("t = 2;\nf = @(q) t*q;\nt = 5;\nw = f(3) + feval(@sqrt, 4);\na = w;", 8),
        ("t = fzero(@(q) q^2 - 4, -0.5);\na = t;", -2),
        ("t = fzero(@(q) log(q) + 3, 5);\na = t;", np.exp(-3)),
        ("t = fzero(@cos, [4 6], optimset('TolX', 1));\na = t;", 1.5 * np.pi),
        ("[t, f, flag] = fsolve(@(q) [q(1)*q(2) - 6; q(2) - 3], [1 1]);\na = t(1) + flag;", 3),
        ("[t, code] = csolve(@(q, k) q^3 - k, 1, [], 1e-6, 99, 27);\na = t + code;", 3),
        ("t = fsolve(@(p) fzero(@(q) q^3 - p, 1) - 2, 5);\na = t;", 8),
        ("r = roots([1 -2 1 -2]);\nis = imag(r) == 0;\nw = r(is);\na = w;", 2),
        ("r = sort(roots([1 -5 6]));\nis = r > 0;\nw = r(is);\na = w(2);", 3),
        (
            "p.a = 4; p.b = 0.5;\nfor k = 1:2\nM_.params(k) = eval(['p.' M_.param_names{k}]);\nend",
            4,
        ),
        ("p.a = 3;\nn = fieldnames(p);\neval(sprintf('t = p.%s;', n{1}))\na = t;", 3),
        ("t = 6;\nsave made t\nt = 1;\nload made\na = t;", 6),
        ("a = 1;\nM_.my_notes = 2;", 1),
        ("@#define v = [k^2 for k in 1:4 when k != 2]\na = @{sum(v) + length(v)};", 29),
        ('@#define s = "ab" + (string) 2\n@#if s[2:3] == "b2" && !defined(t)\na = 1;\n@#endif', 1),
        ("@#ifndef n\n@#define n = \\\\\n 3 // three\n@#endif\na = @{n};", 3),
    ],
)
def test_a_value_is_what_dynare_would_make_it(solve, text, value):
    assert a_of(solve(text)) == pytest.approx(value)


def test_values_come_from_mat_files_scripts_and_functions(solve):
    savemat("mode.mat", {"first": 1.5, "fit": {"xs": np.array([1.0, 2.0])}})
    Path("extra.m").write_text("%{\nsecond = 9;\n%}\nsecond = twice(fit.xs(2));\n")
    Path("twice.m").write_text("function y = twice(x)\ny = 2*x;\n")
    assert a_of(solve("load mode\na = first;")) == 1.5
    assert a_of(solve("load('mode.mat', 'fit');\nextra\na = second;")) == 4


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16", "shift_jis"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_ends(tmp_path, encoding, ending):
    text = MODEL.format(before="// Gal\u00ed \u8868\na = 1; % b = 9;", after="")
    (tmp_path / "m.mod").write_bytes(text.replace("\n", ending).encode(encoding, "replace"))
    assert a_of(montecarlo.solve(tmp_path / "m.mod")) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: a has no value"),
        ("a = 2^3^2;", "line 3: a\\^b\\^c"),
        ("a = 1 +;", "line 3: .* ends too soon"),
        ("t = fminbnd(@(q) q^2, 0, 1);\na = t;", "line 3: .*fminbnd.* a depends on it"),
        ("t = fzero(@(q) q^2 + 1, 0);\na = t;", "line 3: fzero finds no root, and a depends"),
        ("t = fzero(@(q) 1/(q - 1), [0 3]);\na = t;", "line 3: fzero finds no root"),
        ("t = fsolve(@(q) exp(q) + 1, 0);\na = t;", "line 3: fsolve finds no root"),
        ("t = fsolve(@(q) [q; q], 0);\na = t;", "2 equations for 1 unknowns"),
        ("t = roots([1 0 1]);\na = t(1);", "other than one real number"),
        ("a = 1;\ncalibrate_everything", "line 4: .*calibrate_everything.* could set any value"),
        ("a = 1;\nsystem('touch made')", "line 4: .*system.* could set any value"),
        ("a = 1;\n!touch made", "line 4: .* could set any value"),
        ("t = 1;\nt++\na = t;", "line 4: .* could set any value"),
        ("t = 1;\nt += 1\na = t;", "a depends on it"),
        ("a = 1;\nif isunix\na = 2;\nend", "line 4: .*isunix.* whether line 5 applies"),
        ("t = 1;\nif isunix\nt = 2;\nend\na = t;", "line 4: .*isunix.* a depends on it"),
        ("a = 1;\nM_.maximum_lag = 3;", "line 4: a change to M_.maximum_lag"),
        ("a = 1;\nload absent", "line 4: there is no file 'absent'"),
        ("a = 1;\nsave made a -ascii\nload made", "line 5: made is saved before this"),
        ("a = 1;\nramsey_model;", "line 4: .*first-order conditions"),
        ("a = 1;\nx = 2;", "line 4: .* sets no parameter"),
        ("a = 1;\nif 0\n", "never reached"),
        ("a = 1;\nshocks(surprise); end;", "line 4: shocks.surprise."),
        ("@#if n\n@#endif", "line 3: .*unknown macro variable 'n'"),
        ("@#for k in 1:3", "line 3: @#for has no @#endfor"),
        ('@#include "m.mod"', "nest more than"),
        pytest.param(
            "@#for j in 1:999\n@#for k in 1:999\n@#endfor\n@#endfor",
            "limit of 300,000 steps",
            marks=pytest.mark.slow,
        ),
        ("@#define v = 1:1e12", "over the limit"),
        ("@#define f(n) = f(n) + f(n)\n@{f(1)}", "deep"),
        ("v = zeros(1e5);\na = v(1);", "a depends on it"),
        pytest.param(
            "v = ones(400);\nwhile 1\nv = v*v;\nend",
            "limit of 300,000 steps",
            marks=pytest.mark.slow,
        ),
        (f"a = {'(' * 5000}1{')' * 5000};", "nested more than"),
    ],
    ids=lambda text: text[:30],
)
def test_what_cannot_be_done_is_refused_with_its_place(solve, text, message):
    with pytest.raises(InputError, match=f"(?s)m.mod.*{message}|{message}"):
        solve(text)
    assert [path.name for path in Path().iterdir()] == ["m.mod"]


def test_the_study_can_give_what_the_file_cannot(solve):
    assert a_of(solve("t = fminbnd(@(q) q^2, 0, 1);\na = t;", a=3.0)) == 3


def test_a_steady_state_that_only_a_program_would_fix_needs_a_guess(tmp_path, sweep):
    text = "var x; varexo e; model; x = x(-1) + e*x; end; shocks; var e = 1; end; stoch_simul;"
    (tmp_path / "m.mod").write_text(text)
    (tmp_path / "m_steadystate.m").write_text("function [ys, check] = f(ys, exo)\nys = fsolve(1);")
    with pytest.raises(montecarlo.SolveFailure, match=r"do not fix x.*\[guess\]"):
        montecarlo.solve(tmp_path / "m.mod")
    with pytest.warns(UserWarning, match="steady state of x cannot be followed"):
        store = sweep(tmp_path / "m.mod", guess={"x": 3.0}, moments={"filter": "difference"})
    assert store["sd_x"].item() == pytest.approx(3)


class InMemory:
    def __init__(self, files):
        self._files = files

    def read(self, name):
        return self._files.get(name)


PIECES = [
    *"()[]{};,=^'\"$#@%\\\n:.-",
    "end;",
    "@#",
    "@{",
    "/*",
    "1e999",
    "(-999)",
    "var ",
    "\0",
    "if ",
]


def mutated(text, generator):
    tokens = re.findall(r"\w+|\s+|.", text)
    for _ in range(generator.randint(1, 3)):
        at, other = generator.randrange(len(tokens)), generator.choice(tokens)
        new = generator.choice([[], [other], [generator.choice(PIECES)], [tokens[at], other]])
        tokens[at : at + generator.choice([1, 1, 1, 6])] = new
    return "".join(tokens)


def fuzz(name, seeds):
    """How many mutations of a file are models. Anything but an `InputError` is raised."""
    texts = {path.name: path.read_text() for path in MODEL_FILES.iterdir()}
    models = 0
    for seed in seeds:
        generator, main = random.Random(seed), name.replace("_steadystate.m", ".mod")
        files = texts | {name: mutated(texts[name], generator)}
        try:
            kind = dynare_model(
                ModelSource(main, InMemory({k: t.encode() for k, t in files.items()}))
            )
            model = kind()
            system = System(model)
            system.steady_residuals(system.guess[None])
            models += all(model.caveats)
        except InputError:
            continue
    return models


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.name for path in MODEL_FILES.glob("*.m*")))
def test_a_mutated_file_is_a_model_or_is_refused(name):
    assert 0 < fuzz(name, range(120)) < 120
