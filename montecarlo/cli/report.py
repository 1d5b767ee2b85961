"""`montecarlo report`"""

import errno
from pathlib import Path
from typing import Annotated

from typer import Option

from montecarlo.cli.options import AnyStore
from solvers.interface.errors import InputError

_NOT_WRITABLE = (errno.EACCES, errno.EPERM, errno.EROFS)


def report(
    store: AnyStore,
    out: Annotated[Path | None, Option(help="The report's folder [default: STORE-report].")] = None,
    drop_failed: Annotated[
        bool, Option("--drop-failed", help="Compute indices without the failed or pending draws.")
    ] = False,
) -> None:
    """Write a store's report: one page, with its figures and tables beside it."""
    from montecarlo.reporting.report import write_report

    try:
        page, findings = write_report(store, out, drop_failed=drop_failed)
    except OSError as error:
        if error.errno not in _NOT_WRITABLE:
            raise
        raise InputError(
            f"cannot write the report: {error.filename}: {error.strerror}. Choose another folder: "
            f"montecarlo report {store} --out FOLDER"
        ) from None
    for finding in findings:
        print(f"- {finding}")
    print(f"Report: {page}")
