"""Choosing rows by what their cells say, with --only and --exclude."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fluidrel.errors import ModelError, WarningText, listing
from fluidrel.fitting.notes import Alternative, FilteredValue, Notes
from fluidrel.fitting.options import Options, flags
from fluidrel.fitting.reading.cells import LogCells, ValueColumn
from fluidrel.fitting.reading.roles import marks_periods, role_of
from fluidrel.fitting.reading.words import NEGATIONS, Meaning, flag_of, is_waiting, meaning_of
from fluidrel.io.cells import folded, is_blank
from fluidrel.io.headers import Column
from fluidrel.io.tables import InputTable

MOST_FILTERS = 12  # A message suggests no more filters at once.
_DENIED = re.compile(rf"(?<!\w)({NEGATIONS})[- .]+$")
_DENIED_AFTER = re.compile(r"[ :=]+((no|false)$|(değil|olmayan|dışı|nahi)\b)")
_NUMBER = re.compile(r"[-+]?\d+([.,]\d+)?")


class Filter(NamedTuple):
    """A filter as typed, its column if it names one, and its value."""

    text: str
    column: Column | None
    value: str

    @classmethod
    def read(cls, argument: str, text: str, table: InputTable) -> "Filter":
        """The filter in one of the texts given for the argument "only" or "exclude"."""
        if "=" not in text:
            if argument == "only":
                remedy = "write COLUMN=VALUE, such as line=North"
                raise ModelError(f"cannot read {text!r}", remedy, code="bad_text", path=("only",), place="--only")
            return cls(text, None, text)
        titles = {folded(column.title) for column in table.columns}
        cuts = [k for k, mark in enumerate(text) if mark == "="]  # A title or a value may have one of its own.
        cut = next((k for k in cuts if folded(text[:k]) in titles), cuts[0])
        return cls(text, table.column(argument, text[:cut]), text[cut + 1 :])


def _key(cell: Any) -> float | str:
    text = folded(cell)
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else text.replace("_", " ")


def equal_cells(values: ValueColumn, value: str) -> list[bool]:
    """Which cells are this value as a whole. Numbers are compared as numbers, and "yes" finds true or 1."""
    if not value.strip():
        return [is_blank(cell) for cell in values.cells]
    key, flag = _key(value), flag_of(value)
    equal = [_key(cell) == key for cell in values.cells]
    if flag is not None and not any(equal) and values.are_flags:
        return [flag_of(cell) is flag for cell in values.cells]
    return equal


def _cells_with_words(values: ValueColumn, words: str) -> list[bool]:
    """Which cells say these words. "Planned" is not in "unplanned" or "not planned", nor E1 in E1.2, nor 2 in 4.2."""
    wanted, key = re.escape(folded(words).replace("_", " ")), _key(words)
    pattern = re.compile(rf"(?<!\w)(?<!\d[.,\-/]){wanted}(?!\w|(?<=\d)[.,\-/]\d)")

    def says(text: str) -> bool:
        # "No material" is a reason of its own, and does not deny that the stop was about material.
        lacks = text.startswith("no ") and is_waiting(text)
        return any(
            lacks or not (_DENIED.search(text[: found.start()]) or _DENIED_AFTER.match(text[found.end() :]))
            for found in pattern.finditer(text)
        )

    return [
        _key(cell) == key or says(str(_key(cell))) or (not re.search(r"\d", said) and says(said))
        for cell, said in zip(values.cells, values.phrases, strict=True)
    ]


def values_found(columns: Sequence[ValueColumn]) -> str:
    """What these columns hold, for the remedy of a word that matches nothing."""
    held = (listing(dict.fromkeys(text for text in values.texts if not is_blank(text)), 20) for values in columns)
    said = [f"column {values.column.title!r} has {own or 'nothing'}" for values, own in zip(columns, held, strict=True)]
    return "; ".join(said[:8]) or "the log has no column of words or codes"


def _report(option: str, values: ValueColumn, rows: np.ndarray, notes: Notes) -> None:
    """Record the values of the rows in a mask as left out by a filter, with the commonest first."""
    counts = np.bincount(values.codes[rows])
    for k in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist():
        notes.filtered.append(FilteredValue(option, values.column.title, values.texts[k], int(counts[k])))


def filters_for(values: ValueColumn, codes: Sequence[int]) -> list[str]:
    """The texts COLUMN=VALUE that match the cells with these codes."""
    return list(dict.fromkeys(f"{values.column.title}={values.texts[k]}" for k in codes))


def takes_turns(column: Column | None, cells: LogCells, options: Options) -> bool:
    """Whether a column's values take turns on one device, as shifts, reasons and states do."""
    if column is None or column == cells.columns.get("machine"):
        return False
    values = cells.values(column)
    has_states = Meaning.RUNNING in values.meanings or {Meaning.ACTIVE, Meaning.FAULT} <= set(values.meanings)
    has_states |= any(any(equal_cells(values, word)) for word in options.up)
    is_sparse = values.spread([not text for text in values.texts], bool).mean() > 0.25  # Running rows have no reason.
    return has_states or bool(is_sparse) or role_of(column) in ("state", "reason") or marks_periods(column)


def kept_by(filters: Sequence[Filter], cells: LogCells) -> np.ndarray:
    """The rows that --only keeps: those with any of the values given for a column, in every column named."""
    kept = np.ones(len(cells.numbers), bool)
    for column in dict.fromkeys(each.column for each in filters if each.column):
        values, found = cells.values(column), np.zeros(len(kept), bool)
        for each in (each for each in filters if each.column == column):
            if not any(equal := equal_cells(values, each.value)):
                raise ModelError(
                    f"no row has {each.value!r} in column {column.title!r}",
                    f"it has {listing(dict.fromkeys(filter(None, values.texts)), 20) or 'nothing'}",
                    code="unknown_name",
                    path=("only",),
                    place="--only",
                )
            found |= values.spread(equal, bool)
        kept &= found
    return kept


def report_not_kept(filters: Sequence[Filter], cells: LogCells, dropped: np.ndarray, notes: Notes) -> None:
    """Record the values for which --only left out the rows in the mask `dropped`."""
    for column in dict.fromkeys(each.column for each in filters if each.column):
        own = [each for each in filters if each.column == column]
        option = flags({"only": [each.text for each in own]})
        _report(option, cells.values(column), dropped & ~kept_by(own, cells), notes)


def excluded_by(each: Filter, cells: LogCells, liable: np.ndarray, notes: Notes) -> np.ndarray:
    """Those of the `liable` rows that one --exclude matches. It is an error if it matches no row of the log.

    In a named column, words are sought only if no cell is the whole value.
    """
    rows, among = np.zeros(len(cells.numbers), bool), [cells.values(each.column)] if each.column else cells.labels
    if not each.column and not isinstance(_key(each.value), str):
        among = [values for values in among if role_of(values.column) in ("reason", "state")]
    for values in among:
        found = equal_cells(values, each.value) if each.column else []
        if each.value.strip() and not any(found):
            found = _cells_with_words(values, each.value)
            _doubt_denials(each, values, found, notes)
        if any(found):
            _report(flags({"exclude": [each.text]}), values, values.spread(found, bool) & liable & ~rows, notes)
            rows |= values.spread(found, bool)
    if not rows.any():
        cause, remedy = f"{each.text!r} matches no row", values_found(among or cells.labels)
        raise ModelError(cause, remedy, code="filter_matches_nothing", path=("exclude",), place="--exclude")
    return rows & liable


def _doubt_denials(each: Filter, values: ValueColumn, found: Sequence[bool], notes: Notes) -> None:
    """Warn if words match both a value and that value with one more short word, which may be an unknown "not"."""
    matched = {values.phrases[k]: k for k in np.flatnonzero(found).tolist()}
    for said, k in matched.items():
        words = said.split()
        short = [n for n, word in enumerate(words) if len(word) <= 4 and word.isalpha()]
        plain = [matched[rest] for n in short if (rest := " ".join(words[:n] + words[n + 1 :])) in matched]
        if plain and meaning_of(said) is Meaning.UNKNOWN:
            title, value = values.column.title, values.texts[plain[0]]
            cause = f"{each.text!r} leaves out {values.texts[k]!r} as well as {value!r}"
            other = Alternative("only the latter is meant", {"exclude": [f"{title}={value}"]}, instead_of=each.text)
            notes.guess(WarningText(cause, code="filter_matches_more", path=("exclude",)), other)
            return
