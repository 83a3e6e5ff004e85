"""What a fit collects on its way: assumptions, guesses, warnings and the rows that it left out.

A step that cannot be sure does one of two things. If one reading is the likeliest, it takes that and records a `Guess`.
If none is, it raises a `Question`. Either way it gives the other readings as options, and `readings.py` tries those on
the file before the user hears of them.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from fluidrel.errors import ModelError, WarningText, about
from fluidrel.fitting.options import Changes
from fluidrel.support.text import printable

_MOST_NAMES = 8


class Alternative(NamedTuple):
    """Another way to read the log: words that lead up to its options, and those options."""

    words: str
    changes: Changes
    instead_of: str | None = None  # A text given for `exclude`, which these options take the place of.


class Guess(NamedTuple):
    """A reading that was taken though others are plausible. The words of each alternative say when it is right."""

    warning: WarningText  # It says what was taken, and gets its remedy from the alternative that matters.
    alternatives: Sequence[Alternative]
    always: bool  # Whether the warning is given even if no alternative moves a mean by much.


class Question(Exception):
    """Raised if the log cannot be read without a further option. The words of each answer ask for that option.

    The remedy of the `error` names no option, and is given if none of the `answers` works.
    """

    def __init__(self, error: ModelError, answers: Sequence[Alternative]) -> None:
        self.error, self.answers = error, answers


@dataclass(frozen=True)
class FilteredValue:
    """One value that a filter left out, with the filter as it is typed, the value's column, and its number of rows."""

    filter: str
    column: str
    value: str
    rows: int


@dataclass
class Notes:
    """Assumptions, guesses, warnings, and counts of the rows that were left out."""

    assumptions: list[WarningText] = field(default_factory=list)
    guesses: list[Guess] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)
    filtered: list[FilteredValue] = field(default_factory=list)
    _warnings: dict[WarningText, list[str]] = field(default_factory=dict)  # With the devices that each is about.

    def assume(self, assumption: WarningText) -> None:
        """Record something that was taken for granted."""
        self.assumptions.append(assumption)

    def guess(self, warning: WarningText, *alternatives: Alternative, always: bool = False) -> None:
        """Record a guess, which becomes a warning if one of the alternatives would give other figures."""
        self.guesses.append(Guess(warning, alternatives, always))

    def warn(self, warning: WarningText, device: str | None = None, figures: str = "") -> None:
        """Record a warning, about one device if that is named. `figures` will follow its name in brackets."""
        devices = self._warnings.setdefault(warning, [])
        if device is not None:
            devices.append(printable(device) + f" ({figures})" * bool(figures))

    @property
    def warnings(self) -> tuple[WarningText, ...]:
        """The warnings, each given once and led by the names of all the devices that it is about."""
        return tuple(about(few(devices), warning) for warning, devices in self._warnings.items())


def few(phrases: Sequence[str], most: int = _MOST_NAMES) -> str:
    """The first few phrases with commas between them, and a count of the rest."""
    return ", ".join(phrases[:most]) + f" and {len(phrases) - most:,} more" * (len(phrases) > most)
