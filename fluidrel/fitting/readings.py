"""Reading a log in the likeliest way, and trying the other ways before any of them is suggested.

This is the one place where a guess becomes a warning, and a question an error. Each alternative is read from the file
with its options, as the user's next command would be. So an option is named only if it works, and a guess is remarked
on only if it matters.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from fluidrel.errors import ModelError, WarningText, amended, brief
from fluidrel.fitting.histories.checks import check_rows_are_stops
from fluidrel.fitting.histories.stops import History, find_histories
from fluidrel.fitting.notes import Alternative, Guess, Notes, Question
from fluidrel.fitting.options import Changes, Options, flags
from fluidrel.fitting.reading.cells import ColumnStore
from fluidrel.fitting.reading.columns import LogLayout, find_layout, find_log
from fluidrel.fitting.reading.log import Form, read_log
from fluidrel.io.sheets import Sheet
from fluidrel.model.quantities import SECONDS
from fluidrel.support.progress import Progress
from fluidrel.support.text import number

_MATTERS = 0.1  # A guess is worth a warning if another reading moves an mtbf or an mttr by a larger share.
_MOST_ANSWERS = 4  # An error suggests no more than these.
_MOST_TRIALS = 10  # No more answers are tried than this, and for each the log is read no more often.

_Means = Mapping[str, tuple[float | None, float]]  # Each device's mtbf and mttr, in seconds.


class Reading(NamedTuple):
    """A log as one set of options reads it."""

    layout: LogLayout
    form: Form
    histories: list[History]
    notes: Notes

    @property
    def means(self) -> _Means:
        """Each device's mtbf and mttr, by its name."""
        return {history.name: (history.mtbf, float(history.downtimes.mean())) for history in self.histories}


class LogReader:
    """Reads one file under any options. Each of its columns is parsed only once."""

    def __init__(self, sheets: list[Sheet], options: Options, progress: Progress) -> None:
        self._options, self._trials = options, 0
        self._table, self._other_sheets = find_log(sheets, options)
        self._store = ColumnStore(self._table, progress)

    def read(self, time_unit: str) -> Reading:
        """The reading under the user's options, with a warning for each guess that matters."""
        try:
            reading = self._read(self._options)
        except Question as question:
            raise self._refusal(question) from None
        offered: list[_Means] = []
        for guess in reading.notes.guesses:
            if warning := self._weigh(guess, reading.means, offered, time_unit):
                reading.notes.warn(warning)
        return reading

    def _read(self, options: Options) -> Reading:
        layout, notes = find_layout(self._table, self._other_sheets, options), Notes()
        log = read_log(layout, self._store, options, notes)
        histories = find_histories(log, options, notes)
        check_rows_are_stops(layout, log, histories, notes)
        return Reading(layout, log.form, histories, notes)

    def _weigh(self, guess: Guess, means: _Means, offered: list[_Means], time_unit: str) -> WarningText | None:
        """The warning about a guess, with the first of its alternatives that matters; or None if none does.

        `offered` collects the means of the alternatives that have been named, so that none is named twice.
        """
        for condition, changes, replaced in guess.alternatives:
            options = replace(self._options, exclude=[text for text in self._options.exclude if text != replaced])
            try:
                others = self._read(options.changed(changes)).means
            except (ModelError, Question):
                continue
            share, effect = max(_moves(means, others, time_unit), default=(0.0, ""))
            if (share > _MATTERS and others not in offered) or guess.always:
                offered.append(others)
                action = "give" if replaced is None else "change that filter to"
                remedy = f"if {condition}, {f'{effect}: ' * (share > _MATTERS)}{action} {flags(changes)}"
                return _with_remedy(guess.warning, remedy, changes)
        return guess.warning if guess.always else None

    def _refusal(self, question: Question) -> ModelError:
        """The error for a question, whose remedy has the answers that work."""
        working: list[Alternative] = []
        faults: list[ModelError] = []
        for answer in question.answers[:_MOST_TRIALS]:
            self._trials = 0
            if len(working) < _MOST_ANSWERS and self._works(self._options.changed(answer.changes), faults):
                working.append(answer)
        if not working:  # A fault that no answer gets round comes first, unless the answers were only long shots.
            must_choose = question.error.code in ("ambiguous", "no_time_unit")
            return next((fault for fault in faults if must_choose or fault.code == "bad_cell"), question.error)
        ways: dict[str, list[str]] = {}
        for answer in working:
            ways.setdefault(answer.words, []).append(flags(answer.changes))
        remedy = "; ".join(f"{words} {' or '.join(options)}" for words, options in ways.items())
        names = dict.fromkeys((name,) for answer in working for name in answer.changes)
        return amended(question.error, remedy=remedy, related=tuple(names))

    def _works(self, options: Options, faults: list[ModelError]) -> bool:
        """Whether these options lead to a fit, perhaps by way of further questions. If not, `faults` gets the error."""
        self._trials += 1
        if self._trials > _MOST_TRIALS:
            return False
        try:
            self._read(options)
        except Question as question:
            onward = (options.changed(answer.changes) for answer in question.answers)
            if any(self._works(each, faults) for each in onward if each != options):
                return True
            faults.append(question.error)
            return False
        except ModelError as error:
            faults.append(error)
            return error.code == "ambiguous" and bool(error.related)  # The order of dates, or the decimal mark.
        return True


def _moves(means: _Means, others: _Means, time_unit: str) -> Iterator[tuple[float, str]]:
    """For each mean that two readings both give, the share by which they differ and a phrase that says so."""
    for name, other in others.items():
        # A device that the other reading splits in several is compared with each of them.
        own = means.get(name) or (next(iter(means.values())) if len(means) == 1 else (None, None))
        for key, before, after in zip(("mtbf", "mttr"), own, other, strict=True):
            if before and after:
                old, new = (number(float(f"{value / SECONDS[time_unit]:.4g}")) for value in (before, after))
                share = float(max(before / after, after / before) - 1)
                yield share, f"the {key} of {brief(name)} is {new} {time_unit} and not {old}"


def _with_remedy(warning: WarningText, remedy: str, changes: Changes) -> WarningText:
    related = [(name,) for name in changes]
    return WarningText(
        warning.cause, remedy, code=warning.code, path=warning.path, place=warning.place, related=related
    )
