"""The options of every command that reads the user's tables."""

from typing import Annotated

import typer

Columns = Annotated[
    list[str] | None,
    typer.Option(metavar="FIELD=NAME", help="Unusual column names, as exporter=seller,value=usd."),
]
Select = Annotated[
    list[str] | None,
    typer.Option(
        metavar="COLUMN=VALUE",
        help="Rows to keep, as unit=CP_MEUR; in one table alone, as gdp.unit=CLV10_MEUR.",
    ),
]
Scale = Annotated[
    list[str] | None,
    typer.Option(metavar="TABLE=FACTOR", help="Factors for a table's values, as trade=0.001."),
]
