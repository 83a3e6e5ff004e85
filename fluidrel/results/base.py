"""What a method returns: immutable figures that print as a table and convert to plain data."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from fluidrel.errors import ModelError, WarningText, brief, suggest, within_memory
from fluidrel.io.files import PathLike
from fluidrel.io.table_output import Table, write_csv, write_workbook
from fluidrel.results.records import as_frame, stacked, tabulate
from fluidrel.support.frozen import FrozenDict
from fluidrel.support.text import number, percent, printable, table

if TYPE_CHECKING:
    import pandas as pd

Rows = list[list[str]]

HIDDEN = {"hidden": True}
"""Field metadata: leave the field out of `to_dict`."""


def plain_warnings(warnings: Sequence[str]) -> dict[str, list[str]]:
    """The keys "warnings" and "warning_codes" of a `to_dict`: the texts, and their codes in the same order."""
    codes = [warning.code if isinstance(warning, WarningText) else "other" for warning in warnings]
    return {"warnings": plain(warnings), "warning_codes": codes}


def plain(value: Any) -> Any:
    """Dataclasses, mappings and arrays as dicts, lists, Python numbers and ordinary strings.

    A dataclass gives the fields that it holds, unless None or HIDDEN, then the properties that its `_JSON_PROPERTIES`
    names. Its "warnings" are followed by "warning_codes".
    """
    if is_dataclass(value):
        names = [f.name for f in fields(value) if f.name in vars(value) and not f.metadata.get("hidden")]
        data: dict[str, Any] = {}
        for name in (*names, *getattr(value, "_JSON_PROPERTIES", ())):
            if (item := getattr(value, name)) is not None:
                data |= plain_warnings(item) if name == "warnings" else {name: plain(item)}
        return data
    if isinstance(value, WarningText):
        return str(value)  # YAML dumpers refuse subclasses of str.
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    return value


class Printable:
    """Base of dataclasses that describe themselves by headline figures, tables and warnings.

    Declare subclasses with `@dataclass(frozen=True, kw_only=True, repr=False)`.
    """

    _MAIN: ClassVar[str] = "summary"  # The table that `to_frame` gives by default.
    _CSV_IS_MAIN_TABLE: ClassVar[bool] = False  # If it is true, `to_csv` writes only the main table by default.
    _JSON_PROPERTIES: ClassVar[tuple[str, ...]] = ()  # Other names for fields: `to_dict` has them, and tables do not.

    def _headline(self) -> Rows:
        """Rows of a label and a value."""
        return []

    def _tables(self) -> list[Rows]:
        """Tables whose first row is the header."""
        return []

    def _notes(self) -> Sequence[str]:
        """The lines that are printed below the tables."""
        return [f"warning: {warning}" for warning in getattr(self, "warnings", ())]

    def to_dict(self) -> dict[str, Any]:
        """The plain data that `--json` prints."""
        return plain(self)

    def _records(self) -> dict[str, Table]:
        """The figures in full, as tables by name."""
        return tabulate({key: item for key, item in self.to_dict().items() if key not in self._JSON_PROPERTIES})

    def _record(self, name: str | None) -> Table:
        tables = self._records()
        if not isinstance(name := self._MAIN if name is None else name, str) or name not in tables:
            remedy = suggest(name, tables)
            raise ModelError(f"unknown table {brief(name)}", remedy, code="unknown_name", path=("table",))
        return tables[name]

    @property
    def tables(self) -> tuple[str, ...]:
        """The names of the tables that `to_frame` and `to_csv` can give."""
        return tuple(self._records())

    @within_memory
    def to_frame(self, table: str | None = None) -> "pd.DataFrame":
        """One of `tables` as a pandas DataFrame; by default the main one, such as a line's "devices"."""
        return as_frame(self._record(table))

    @within_memory
    def to_csv(self, path: PathLike, table: str | None = None) -> None:
        """Write one of `tables` as CSV.

        By default all tables go under one header, with a first column "table". A sweep, a transient, a what-if and a
        comparison write only their main table.
        """
        write_csv(
            path, self._record(table) if table is not None or self._CSV_IS_MAIN_TABLE else stacked(self._records())
        )

    @within_memory
    def to_excel(self, path: PathLike) -> None:
        """Write an XLSX workbook, with a sheet for each of `tables` that has rows."""
        write_workbook(path, self._records())

    def to_text(self, warnings: bool = True) -> str:
        """The readable tables that the command line prints."""
        parts = [table(self._headline(), left=2), *map(table, self._tables())]
        if warnings:
            parts.append("\n".join(map(printable, self._notes())))
        return "\n\n".join(part for part in parts if part)

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        def tag(name: str, text: str) -> str:
            # The classes keep a notebook from typesetting a name with dollar signs as mathematics.
            return f'<{name} class="tex2jax_ignore mathjax_ignore">{html.escape(printable(text))}</{name}>'

        def grid(rows: Rows, header: bool) -> str:
            cells = ("".join(tag("th" if header and not i else "td", c) for c in row) for i, row in enumerate(rows))
            return "<table>" + "".join(f"<tr>{row}</tr>" for row in cells) + "</table>"

        tables = [grid(self._headline(), False), *(grid(rows, True) for rows in self._tables())]
        return "".join([*tables, *(tag("p", note) for note in self._notes())])


@dataclass(frozen=True, kw_only=True, repr=False)
class Result(Printable):
    """The figures that every kind of model has.

    Attributes:
        method: The method that was used.
        exact: False if the method approximates, or if a distribution was fitted.
        availability: The probability that the system is delivering.
        uncertainty: A bound on the relative error of throughput, meant to hold 19 times in 20. It is 0 if exact.
        warnings: Anything that makes the figures less sure than usual. Each is a `WarningText`: a string with a `code`.
        diagnostics: The size of the problem, and how well it was solved.
        time_unit: The model's time unit, if it has one.

    Example:
        >>> import fluidrel as fr
        >>> result = fr.solve(fr.Line.series(fr.Device(name="press", rate=1, mtbf=90, mttr=10)))
        >>> result.method, round(result.availability, 4)
        ('exact', 0.9)
    """

    method: str
    exact: bool
    availability: float
    uncertainty: float = 0.0
    warnings: tuple[WarningText, ...] = ()
    diagnostics: Mapping[str, Any] = field(default_factory=FrozenDict)
    time_unit: str | None = None

    def _per_time(self, rate: float) -> str:
        return f"{number(rate)} per {self.time_unit or 'unit time'}"

    def _headline(self) -> Rows:
        """The method and the availability. The first row that a subclass adds is the figure that it is judged by."""
        quality = ""
        if self.exact != (self.method == "exact"):
            quality = " (exact)" if self.exact else " (on fitted distributions)"
        return [["method", self.method + quality], ["availability", percent(self.availability)]]
