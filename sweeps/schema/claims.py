"""The entries of [claims]."""

from typing import Any

from pydantic import model_serializer, model_validator

from sweeps.toml_table import TomlTable


class Claim(TomlTable):
    """A comparison that `holds` or not, judged only in the draws in which `given` is true."""

    holds: str
    given: str = ""

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, entry: Any) -> Any:
        if not isinstance(entry, str | dict | cls):
            raise ValueError('must be text in quotes, or { holds = "...", given = "..." }')
        return {"holds": entry} if isinstance(entry, str) else entry

    @model_serializer
    def _as_written(self) -> str | dict[str, str]:
        return {"holds": self.holds, "given": self.given} if self.given else self.holds

    def __str__(self) -> str:
        return f"{self.holds}, given {self.given}" if self.given else self.holds
