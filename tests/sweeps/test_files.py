import pytest

from solvers.interface.errors import InputError
from sweeps.files import MAX_NESTING, InputFile
from sweeps.reading import parse_toml

NESTED = {
    "TOML lists": (parse_toml, lambda n: "a = " + "[" * (n - 1) + "]" * (n - 1)),
    "TOML keys": (parse_toml, lambda n: "a." * (n - 1) + "a = 1"),
    "JSON": (InputFile.json, lambda n: '{"a":' * n + "1" + "}" * n),
}


@pytest.mark.parametrize(("parse", "text"), NESTED.values(), ids=NESTED)
def test_deep_nesting_is_refused_in_one_line(parse, text):
    assert "a" in parse(InputFile("f", text(MAX_NESTING).encode()))
    for depth in (MAX_NESTING + 1, 2000):
        with pytest.raises(InputError, match=r"^f is nested more than 50 levels deep$"):
            parse(InputFile("f", text(depth).encode()))


def test_an_endless_number_is_refused():
    with pytest.raises(InputError, match="too many digits"):
        InputFile("f", b'{"a":' + b"1" * 5000 + b"}").json()
