"""Workers are checked by calls that hold no compiled code."""

import logging
import pickletools
import platform
import re

import pytest
from distributed.client import AllExit
from distributed.protocol.pickle import dumps

from montecarlo.running.worker import Merge
from montecarlo.workers import setup
from montecarlo.workers.dispatch import Dispatcher
from montecarlo.workers.roster import OtherCode, check_versions, other_code_error


def named_in(value):
    return {str(argument) for _, argument, _ in pickletools.genops(dumps(value))}


def test_another_minor_version_of_python_is_refused_before_anything_else_is_asked():
    asked = []

    def ask(question):
        asked.append(question)
        return "3.99.0"

    with pytest.raises(OtherCode) as refusal:
        check_versions(ask)
    message = str(other_code_error({"far": refusal.value}))
    assert re.search(r"1 of the workers has another minor.*\n  far: Python 3.99", message)
    assert asked == [platform.python_version]


def test_no_question_and_no_task_travels_as_code():
    sent = []
    check_versions(lambda question: sent.append(question) or question())
    call = setup.WorkerSetup("here", None).call_for(Merge([range(2)]))
    assert len(sent) == 3
    assert any("cloudpickle" in name for name in named_in(lambda: None))
    for value in [*sent, call, setup.setup_worker, setup.teardown_worker]:
        assert not any("cloudpickle" in name for name in named_in(value))


def test_a_fetch_that_is_abandoned_logs_no_traceback(client, caplog):
    Dispatcher(client, None, setup.WorkerSetup("here", None), print, is_local=True)
    for error in (AllExit(), ValueError("a real one")):
        logging.getLogger("asyncio").error("Task exception was never retrieved", exc_info=error)
    logged = [type(record.exc_info[1]) for record in caplog.records if record.name == "asyncio"]
    assert logged == [ValueError]
