"""Choosing the sentences that open a report, so that they fit its first screen."""

from collections.abc import Sequence
from typing import NamedTuple

from montecarlo.reporting.blocks import Answer, Topic

MAX_WORDS = 150  # before the first figure, with the title
_MAX_SENTENCES = 4
_MIN_SENTENCES = 2
# If not all fit, those to the left stay.
_IMPORTANCE = (
    *(Topic.CLAIM, Topic.PUBLISHED, Topic.LEVEL, Topic.OTHER_CLAIM),
    *(Topic.REGION, Topic.DRIVERS, Topic.OTHER_OUTPUT),
)


class Opening(NamedTuple):
    """The answer, and a line of warning, which may be empty."""

    answer: str
    warning: str


def choose_opening(
    answers: Sequence[Answer], title: str, *, drivers_first: bool = False
) -> Opening:
    """Keep the most important sentences, in the order of their topics."""
    warning = " ".join(answer.text for answer in answers if answer.topic is Topic.WARNING)

    def is_first(answer: Answer) -> bool:
        return drivers_first and answer.topic is Topic.DRIVERS

    offered = [answer for answer in answers if answer.topic is not Topic.WARNING]
    offered.sort(key=lambda answer: (not is_first(answer), _IMPORTANCE.index(answer.topic)))
    kept: list[Answer] = []
    for answer in offered:
        texts = [each.text for each in (*kept, answer)]
        fits = len(" ".join([title, warning, *texts]).split()) <= MAX_WORDS
        sentences = sum(each.sentences for each in kept)
        is_filler = answer.topic is Topic.OTHER_OUTPUT and sentences >= _MIN_SENTENCES
        has_room = sentences + answer.sentences <= _MAX_SENTENCES
        if not kept or (fits and has_room and not is_filler):
            kept.append(answer)
    kept.sort(key=lambda answer: (not is_first(answer), answer.topic.value))
    return Opening(" ".join(answer.text for answer in kept), warning)
