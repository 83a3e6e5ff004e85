"""A column of durations: numbers with a unit, times like 0:05:30, 1h 20m or 1h20, or a workbook's time cells."""

import datetime
import math
import re
from typing import Any

from fluidrel.errors import ModelError, brief
from fluidrel.io.cells import UNIT_SECONDS, UNITS, NumberReader, clock_seconds, folded, is_blank, text_of, time_unit_of
from fluidrel.io.headers import Column

_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_PARTS = re.compile(
    r"(?:p(?=.*t))?(?:(\d+) ?d[a-z]*? ?)?t?(?:(\d+) ?h[a-z]* ?)?(?:(\d+) ?m(?:in[a-z]*)? ?)?(?:(\d+) ?s[a-z]*)?"
)
_SHORT = re.compile(r"(\d+) ?([^\W\d]+)\.? ?([0-5]?\d)")  # As in 1h10, whose last part is in the next smaller unit.
_ABROAD = {
    "h": "std stunde stunden heure heures hora horas ora ore uur uren timmar timer godz godzin godziny saat ч",
    "min": "mn minuten minuto minutos minuti minuter minutter minut minuty dakika dk мин",
    "s": "sek sekunde sekunden seconde secondes segundo segundos seg secondi seconden sekunder сек",
}
_UNITS = UNITS | {word: unit for unit, words in _ABROAD.items() for word in words.split()}
_LAST_DAY_OF_1899 = datetime.datetime(1899, 12, 31)
# In a title these may mean a time of day, or something else in English. They are units only in brackets.
_TWO_MEANINGS = frozenset({"heure", "hora", "ora", "ore", "uur", "saat", "std", "stunde", "seg", "timer"})
_ANY_NUMBERS = NumberReader((), None, comma_separated=True)


def header_unit(column: Column) -> str | None:
    """The unit that a header gives to its durations, if any."""
    if read := time_unit_of(column.unit):
        return None if read[1] else read[0]
    clock = {"hh:mm": "h", "h:mm": "h", "mm:ss": "min", "m:ss": "min"}.get(column.unit)
    named = (_UNITS[word] for word in column.words if word in _UNITS and len(word) > 2 and word not in _TWO_MEANINGS)
    return clock or _UNITS.get(column.unit.rstrip(".").removeprefix("en ")) or next(named, None)


def has_own_unit(cell: Any) -> bool:
    """Whether the cell is a duration that names its unit, like "15 min" or 1h10."""
    try:
        return bool(re.search(r"\d ?[^\W\d]", folded(cell))) and seconds_in(cell, None, _ANY_NUMBERS) >= 0
    except ModelError:
        return False


def seconds_in(cell: Any, unit: str | None, numbers: NumberReader) -> float:
    """The duration in a cell in seconds, or NaN if it is blank.

    `unit` is that of a bare number, or of the first part of 5:30. If it is needed and None, the error's code is
    "no_time_unit".
    """
    if isinstance(cell, datetime.datetime) and cell < datetime.datetime(1900, 3, 1):
        cell -= _LAST_DAY_OF_1899  # Pandas reads a duration of 24 hours or more as such a date.
    if (seconds := clock_seconds(cell)) is not None:
        return seconds
    if is_blank(cell):
        return math.nan
    if clock := _CLOCK.fullmatch(folded(cell)):
        days, first, second, third = (float((part or "0").replace(",", ".")) for part in clock.groups())
        if clock[4] is None and unit not in ("h", "min"):
            cause, remedy = f"{text_of(cell)!r} could be hours or minutes", "put (hh:mm) or (mm:ss) in the header"
            raise ModelError(cause, remedy, code="no_time_unit")
        return 86400 * days + (3600 * first + 60 * second + third) / (60 if clock[4] is None and unit == "min" else 1)
    if (short := _SHORT.fullmatch(folded(cell))) and (larger := _UNITS.get(short[2])) in ("h", "min"):
        return (60 * int(short[1]) + int(short[3])) * UNIT_SECONDS[larger] / 60
    if (
        folded(cell).lstrip("0123456789 ") not in UNITS
        and (parts := _PARTS.fullmatch(folded(cell)))
        and parts.lastindex
    ):
        return sum(size * float(part or 0) for size, part in zip((86400, 3600, 60, 1), parts.groups(), strict=True))
    number, rest = numbers.read(cell)
    if not math.isfinite(number) or ((rest := rest.rstrip(".")) and rest not in _UNITS):
        remedy = "write one like 90, '15 min', 1h10 or 0:15:00"
        raise ModelError(f"{brief(text_of(cell))} is not a duration", remedy, code="bad_cell")
    if not (rest or unit):
        raise ModelError(f"{text_of(cell)!r} has no unit", "put the unit in the header", code="no_time_unit")
    return number * UNIT_SECONDS[_UNITS[rest or unit or ""]]
