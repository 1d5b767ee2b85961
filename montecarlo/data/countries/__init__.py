"""Which country a label stands for, and which labels stand for several."""

from montecarlo.data.countries.aggregates import (
    aggregates_among,
    could_be_aggregate,
    non_iso_numbers,
)
from montecarlo.data.countries.codes import country_code, country_key

__all__ = [
    "aggregates_among",
    "could_be_aggregate",
    "country_code",
    "country_key",
    "non_iso_numbers",
]
