"""The exit statuses, and the arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

UNFINISHED, BAD_INPUT = 1, 2

AnyStore = Annotated[str, Argument(help="A store, finished or not.")]
Trade = Annotated[Path, Option(help="Trade: exporter, importer, value; year, sector.")]
Countries = Annotated[
    str | None,
    Option(help="G7, OECD-21 or codes, with commas; -XXX leaves one out. Default: all."),
]
Sectors = Annotated[
    str | None, Option(help="Sectors, with commas; -XXX leaves one out. Default: all.")
]
Columns = Annotated[
    list[str] | None,
    Option(metavar="FIELD=NAME", help="Unusual column names, as exporter=seller,value=usd."),
]
Select = Annotated[
    list[str] | None,
    Option(
        metavar="COLUMN=VALUE",
        help="Rows to keep, as unit=CP_MEUR; in one table alone, as gdp.unit=CLV10_MEUR.",
    ),
]
Scale = Annotated[
    list[str] | None,
    Option(metavar="TABLE=FACTOR", help="Factors for a table's values, as trade=0.001."),
]


def table_options(columns: Columns, select: Select, scale: Scale) -> dict[str, Any]:
    """Parse the options that say how to read tables into keyword arguments."""
    from montecarlo.data.loaders import parse_columns, parse_scale, parse_select

    return {
        "columns": parse_columns(columns),
        "select": parse_select(select),
        "scale": parse_scale(scale),
    }
