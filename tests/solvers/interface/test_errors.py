import pytest

from solvers.interface.errors import listed


@pytest.mark.parametrize(
    ("items", "words"),
    [("", ""), ("a", "a"), ("ab", "a and b"), ("abc", "a, b and c"), ("abcd", "a, b and 2 more")],
)
def test_a_list_in_words_never_ends_with_one_more(items, words):
    assert listed(items, 2) == words
