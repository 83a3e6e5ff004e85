"""The options that say how a log is read, and changes to them as the command line spells them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from shlex import quote
from typing import Any

Changes = Mapping[str, str | Sequence[str]]
"""Further options by name, such as {"state": "Zustand", "down": ["Störung"]}."""

COLUMN_OPTIONS = ("machine", "date", "start", "end", "duration", "end_date")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `fit` that bear on which stops and uptimes are found. Its docstring describes them."""

    machine: str | None
    date: str | None
    start: str | None
    end: str | None
    duration: str | None
    end_date: str | None
    duration_unit: str | None
    kind: str | None
    state: str | None
    up: Sequence[str]
    down: Sequence[str]
    by: str | None
    only: Sequence[str]
    exclude: Sequence[str]
    shifts: Sequence[str]
    long_gaps: str | None
    overlaps: str | None
    name: str
    date_order: str | None
    decimal: str | None

    @property
    def titles(self) -> dict[str, str]:
        """The titles of the columns that the user named, by role."""
        return {role: title for role in (*COLUMN_OPTIONS, "state") if (title := getattr(self, role)) is not None}

    def changed(self, changes: Changes) -> "Options":
        """The options after adding these to the command line: a single value replaces its own, and a list grows."""
        values: dict[str, Any] = {
            name: value if isinstance(value, str) else [*getattr(self, name), *value] for name, value in changes.items()
        }
        return replace(self, **values)


def flags(changes: Changes) -> str:
    """The changes as they are typed in a shell, such as "--state Zustand --down 'Störung'"."""
    return " ".join(
        f"--{'shift' if name == 'shifts' else name.replace('_', '-')} {quote(value)}"
        for name, values in changes.items()
        for value in ([values] if isinstance(values, str) else values)
    )
