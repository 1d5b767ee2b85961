"""How far a store has come, in words. Only its status and the record of its run are read."""

from montecarlo.display.amounts import duration, number
from montecarlo.store.layout import MEANINGS, OK, PENDING, failure_counts
from montecarlo.store.lock import RunRecord, Throughput
from montecarlo.store.reader import StoreReader


def summarise(stored: StoreReader) -> list[str]:
    """The lines that `montecarlo status` prints."""
    record = RunRecord.read(stored.location)  # first, or a run that ends now would seem cut short
    running = record if record and record.seems_alive() else None
    pending = stored.pending
    total = pending + int((stored.status != PENDING).sum())
    causes = failure_counts(stored.status, stored.statuses)
    lines = [
        f"Study: {printable(stored.description.title)}",
        f"State: {_state(running, pending)}",
        f"Draws: {total - pending:,} of {total:,} done ({100 * (total - pending) // total}%): "
        f"{(stored.status == OK).sum():,} ok, {sum(causes.values()):,} failed, {pending:,} pending",
    ]
    for cause, count in causes.items():
        meaning = f" ({MEANINGS[cause]})" if cause in MEANINGS else ""
        lines.append(f"  {printable(cause)}: {count:,}{meaning}")
    for libraries in stored.description.workers:
        lines.append(printable(f"Workers: {', '.join(map(' '.join, libraries.items()))}"))
    if record and record.throughput.rate:
        lines += _throughput(record.throughput)
        if running and pending:
            lines.append(f"Time left: about {duration(pending / record.throughput.rate)}")
    return lines


def _state(running: RunRecord | None, pending: int) -> str:
    if running:
        return f"running, as process {running.pid} on {printable(running.host)}"
    return "unfinished; run the study again to resume" if pending else "finished"


def _throughput(run: Throughput) -> list[str]:
    lines = [
        f"Throughput: {number(run.rate)} draws a second on {run.workers} worker(s), "
        f"over {duration(run.seconds)}",
        f"Cost: {duration(run.solving / run.draws)} to solve a draw, "
        f"{duration(run.writing / run.batches)} to write a batch",
    ]
    if run.relayed:
        lines.append(f"Written through the client: {run.relayed:,} of {run.batches:,} batches")
    return lines


def printable(text: str) -> str:
    """A store or a log may come from anyone, and its text must not steer the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
