"""Small, seeded Dynare files that mix what users mix, around one growth model.

A file is a template in which `$name` stands for the value of a factor.
"""

import random
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from string import Template

VARIABLES = ("y", "c", "k", "a", "g")
PERIODS = 40

_RANGES = {
    "alpha": (0.25, 0.4),
    "beta": (0.92, 0.98),
    "delta": (0.05, 0.12),
    "rho": (0.1, 0.95),
    "sigma": (1.0, 4.0),
    "tax": (0.05, 0.3),
}
_CLOSED_FORM = """a = abar;
g = gbar;
k = ((1 - tax)*alpha*a/(1/beta - 1 + delta))^(1/(1 - alpha));
y = a*k^alpha;
c = y - delta*k - g;
"""
_PROGRAM = """function [ys, params, check] = m_steadystate(ys, exo, M_, options_)
for i = 1:M_.param_nbr
    eval([M_.param_names{i} ' = M_.params(' int2str(i) ');']);
end
params = M_.params;
check = 0;
a = abar*exp(exo(1)/(1 - rho));
g = gbar;
gap = @(k) (1 - tax)*alpha*a*k^(alpha - 1) - 1/beta + 1 - delta;
k = SEARCH;
if k > LIMIT
    check = 1;
    return;
end
y = a*k^alpha;
c = y - delta*k - g;
SETS
for i = 1:M_.orig_endo_nbr
    ys(i) = eval(M_.endo_names{i});
end
"""
_PRECISE = "optimset('TolX', 1e-14, 'TolFun', 1e-14)"
_STEADY = "steady(tolf=1e-13, maxit=500);"

Value = float | int


@dataclass(frozen=True)
class Case:
    """Files by name, their factors' `baseline`, and the values in some `draws`."""

    templates: dict[str, str]
    baseline: dict[str, Value]
    draws: list[dict[str, Value]]
    is_path: bool

    def write(self, folder: Path, values: Mapping[str, Value]) -> Path:
        """Write the files with these values in place of the baseline's; return the model's path."""
        folder.mkdir(parents=True)
        texts = {name: repr(value) for name, value in {**self.baseline, **values}.items()}
        for name, template in self.templates.items():
            (folder / name).write_text(Template(template).substitute(texts))
        return folder / "m.mod"


class _Writer:
    """Makes one case's random choices, and collects what they need."""

    def __init__(self, seed: int) -> None:
        self.random = random.Random(seed)
        self.pick = self.random.choice
        self.is_path = self.random.random() < 0.4
        self.choices: dict[str, list[Value]] = {}  # each factor's baseline, then other values
        self.macros: list[str] = []
        self.parameters = [*_RANGES, "abar", "gbar", "size"]
        self.files: dict[str, str] = {}

    def factor(self, name: str, low: float, high: float, *, zero: bool = False) -> str:
        values: list[Value] = [round(self.random.uniform(low, high), 4) for _ in range(4)]
        if zero:
            values[self.random.randrange(4)] = 0.0
        self.choices[name] = values
        return f"${name}"

    def switch(self, name: str, *, macro: bool) -> str:
        """Add a factor that is 0 or 1, and return any statement that sets it."""
        self.choices[name] = [self.pick([0, 1]) if macro else self.pick([0.0, 1.0]) for _ in "1234"]
        if macro:
            self.macros.append(f"@#define {name} = ${name}")
            return ""
        self.parameters.append(name)
        return f"{name} = ${name};\n"

    def assignment(self, name: str) -> str:
        """One of the ways in which a file gives a parameter its value."""
        low, high = _RANGES[name]
        source, other = f"{name}_0", round(self.random.uniform(low, high), 3)
        ways = ["plain"] * 3 + ["twice", "derived", "macro", "macro if", "if", "by name", "root"]
        way = self.pick(ways)
        if way in ("plain", "twice"):
            return f"{name} = {other};\n" * (way == "twice") + (
                f"{name} = {self.factor(name, low, high)};"
            )
        value = self.factor(source, low, high)
        if way == "macro":
            self.macros.append(f"@#define {source} = {value}")
            return f"{name} = @{{{source}}};"
        self.parameters.append(source)
        first = f"{source} = {value};\n"
        if way == "macro if":
            self.switch(f"{name}_on", macro=True)
            return f"{first}@#if {name}_on\n{name} = {source};\n@#else\n{name} = {other};\n@#endif"
        if way == "if":
            first += self.switch(f"{name}_on", macro=False)
            return f"{first}{name} = {other};\nif {name}_on > 0.5\n{name} = {source};\nend"
        if way == "by name":
            where = f"strmatch('{name}', M_.param_names, 'exact')"
            copy = f"M_.params({where}) = eval(['pp.' '{name}']);"
            return f"{first}pp.{name} = 0.99*{source};\n{copy}"
        if way == "root":
            search = self.pick(
                [
                    f"fsolve(@(x) x^3 + x - t, 0.5, {_PRECISE})",
                    f"fzero(@(x) x^3 + x - t, [0 9], {_PRECISE})",
                    "max(real(roots([1 0 1 -t])))",
                ]
            )
            self.files["root_of.m"] = f"function x = root_of(t)\nx = {search};\n"
            return f"{first}found = root_of({source}^3 + {source});\n{name} = found;"
        return f"{first}{name} = sqrt({source}*{other});"

    def model(self, *, open_level: bool) -> str:
        laws = ["log(a/abar) = rho*log(a(-1)/abar) + e"]
        if open_level:
            laws = [
                "a = (1 - rho)*steady_state(a) + rho*a(-1) + e",
                "log(a/steady_state(a)) = rho*log(a(-2)/steady_state(a)) + e + e(-1)/2",
            ]
        elif not self.is_path:
            laws.append("log(a/abar) = rho*log(a(-1)/abar) - rho*log(a(-3)/abar)/9 + e(-2) + e")
        spending = ["g = gbar + u", "g = gbar + 0.5*(g(-1) - gbar) + u"]
        if not self.is_path:
            spending.append("g = gbar*(y/steady_state(y))^0.5 + u")
        return f"""model;
# payoff = (1 - tax)*alpha*y(+1)/k + 1 - delta;
c^(-sigma) = beta*c(+1)^(-sigma)*payoff;
y = a*k(-1)^alpha;
k = y - c - g + (1 - delta)*k(-1);
{self.pick(laws)};
{self.pick(spending)};
end;"""

    def steady_state(self, way: str) -> str:
        if way == "program":
            search = self.pick(
                [f"fsolve(gap, 1, {_PRECISE})", f"fzero(gap, [0.01 99], {_PRECISE})"]
            )
            sets = self.pick(["", "params(strmatch('size', M_.param_names, 'exact')) = k/300;"])
            text = _PROGRAM.replace("SEARCH", search).replace("LIMIT", self.pick(["3.5", "99"]))
            self.files["m_steadystate.m"] = text.replace("SETS", sets)
            return ""
        if way == "block":
            levels = _CLOSED_FORM.replace("a = abar;", "a = abar*exp(e/(1 - rho));")
            return f"steady_state_model;\n{levels}end;"
        levels = _CLOSED_FORM if way == "exact" else "a = 1; g = 0.1; k = 2.5; y = 1.3; c = 0.9;\n"
        return f"initval;\n{levels}end;"

    def random_shocks(self) -> str:
        zero = self.random.random() < 0.5
        first = self.pick(["stderr size", "stderr 2*size*rho", "own"])
        first = f"stderr {self.factor('stderr_e', 0.005, 0.02)}" if first == "own" else first
        sd = self.factor("stderr_u", 0.002, 0.02, zero=zero)
        entries = [f"var e; {first};", self.pick([f"var u; stderr {sd};", f"var u = {sd}^2;"])]
        link = self.pick(["", "own", "derived", "macro if"])
        if link == "own":
            entries.append(f"corr e, u = {self.factor('corr_e_u', -0.8, 0.8, zero=zero)};")
        elif link == "derived":
            entries.append("corr u, e = rho/2;")
        elif link == "macro if":
            self.switch("linked", macro=True)
            entries.append("@#if linked\ncorr e, u = 0.4;\n@#endif")
        self.random.shuffle(entries)
        earlier = self.pick(["", "", "shocks; var e = 4; var u = 9; end;\n"])
        return "\n".join([f"{earlier}shocks;", *entries, "end;", "stoch_simul(order=1, irf=8);"])

    def experiment(self) -> str:
        scaled = "k0 = 0.8*oo_.steady_state(3);\nhistval; k(0) = k0; a(0) = abar; g(0) = gbar; end;"
        self.parameters.append("cut")
        cut = f"cut = {self.factor('cut', 0.01, 0.04, zero=True)};\n"
        start = self.pick(
            [
                "",
                scaled,
                f"endval; e = size*(1 - rho); end;\n{_STEADY}",
                f"initval; e = -size*(1 - rho); end;\n{_STEADY}\nendval; e = 0; end;\n{_STEADY}",
                "endval; e = size*(1 - rho); end;",
                "endval; k = 1.02*k; end;",
                f"delta = delta - cut;\nendval; e = 0; end;\n{_STEADY}",
            ]
        )
        if "cut" in start:  # a given value would replace this last assignment
            self.choices["delta" if "delta" in self.choices else "delta_0"][1:] = []
        timing = self.pick(["periods 1; values (size);", "periods 2:4 7; values (size) -0.01;"])
        shocks = f"shocks; var {self.pick('eu')}; {timing} end;"
        setup = f"perfect_foresight_setup(periods={PERIODS});"
        return f"{cut}{start}\n{shocks}\n{setup}\nperfect_foresight_solver(tolf=1e-11, tolx=1e-11);"


def generate(seed: int) -> Case:
    """The case of this number. Some of its factors vary, over three draws."""
    writer = _Writer(seed)
    assignments = [writer.assignment(name) for name in _RANGES]
    assignments += [f"abar = {writer.factor('abar', 0.9, 1.1)};", "gbar = 0.1*abar;"]
    way = writer.pick(["rough", "exact", "block", "program"])
    steady_state = writer.steady_state(way)
    is_overwritten = "'size'" in writer.files.get("m_steadystate.m", "")
    assignments.append(f"size = {0.01 if is_overwritten else writer.factor('size', 0.005, 0.02)};")
    # From a rough guess, Dynare's solver moves a level that the equations leave open.
    model = writer.model(open_level=way == "exact" and not writer.is_path)
    ending = writer.experiment() if writer.is_path else writer.random_shocks()
    declarations = (
        f"var {' '.join(VARIABLES)};\nvarexo e u;\nparameters {' '.join(writer.parameters)};"
    )
    parts = [*writer.macros, declarations, *assignments, model, steady_state, _STEADY, ending, ""]
    choices = writer.choices
    varied = [
        name for name, values in choices.items() if values[1:] and writer.random.random() < 0.7
    ]
    return Case(
        {"m.mod": "\n".join(parts)} | writer.files,
        {name: values[0] for name, values in choices.items()},
        [{name: choices[name][k] for name in varied} for k in (1, 2, 3)],
        writer.is_path,
    )
