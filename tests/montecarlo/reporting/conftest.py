from types import SimpleNamespace

import pytest

from montecarlo.display.mathematics import plain
from montecarlo.display.style import journal_style
from montecarlo.display.tables import Table
from montecarlo.reporting.blocks import Answer, Finding, Note, Plot
from montecarlo.reporting.opening import choose_opening
from montecarlo.reporting.outline import blocks_of
from montecarlo.reporting.report import open_report_data


@pytest.fixture
def contents():
    """A report's findings, figures and tables, without laying out or saving any figure."""

    def collect(store, *headings, drop_failed=False):
        with journal_style():
            blocks = list(blocks_of(open_report_data(store, drop_failed), *headings))
        data = open_report_data(store)
        answers = [block for block in blocks if isinstance(block, Answer)]
        opening = choose_opening(answers, "", drivers_first=data.asks_what_drives)
        return SimpleNamespace(
            answer=plain(opening.answer),
            warning=plain(opening.warning),
            notes=plain(" ".join(b.text for b in blocks if isinstance(b, Note))),
            findings=plain(" ".join(b.text for b in blocks if isinstance(b, Finding))),
            figures={b.name: b.figure for b in blocks if isinstance(b, Plot)},
            captions={b.name: plain(b.caption) for b in blocks if isinstance(b, Plot)},
            tables={b.name: b for b in blocks if isinstance(b, Table)},
        )

    return collect
