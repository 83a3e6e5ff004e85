"""What all kinds of model share: a file format, a time unit, and copies with other values."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import ConfigDict, field_validator, model_validator

from fluidrel.errors import FieldError, KeyPath, ModelError, brief, dotted, within
from fluidrel.model.part import Part, Text, summarise
from fluidrel.model.quantities import Quantity, TimeUnit
from fluidrel.model.settings import with_settings
from fluidrel.support.frozen import FrozenDict

FORMAT = 3
"""The newest file format that this release reads. A model is written in the oldest one that can hold it."""

_FIRST_FORMAT = {
    **dict.fromkeys(("cycle_time", "availability", "count", "scrap", "material", "crews", "pallets", "low"), 2),
    **dict.fromkeys(("observations", "arrivals", "demand", "travel_time", "schedules", "rework", "controls"), 3),
    **dict.fromkeys(("mode", "sd"), 3),  # Of the triangular and the normal distribution.
}
"""The format that brought in each key that format 1 does not have."""

_LEADING_KEYS = ("name", "count", "rate", "cycle_time")


def check_format(version: Any) -> int:
    """Return a file's format version, or raise unless this release can read it."""
    if isinstance(version, bool) or not isinstance(version, int | float) or not version >= 1 or version % 1:
        cause, is_number = f"{brief(version)} is not a format version", type(version) in (int, float)
        raise FieldError(cause, "leave the key out", code="out_of_range" if is_number else "not_a_number")
    if version > FORMAT:
        cause = f"{brief(version)} is newer than this release reads ({FORMAT})"
        raise FieldError(cause, "upgrade fluidrel", code="newer_format")
    return int(version)


def _file_schema(schema: dict[str, Any]) -> None:
    """Adapt a model's JSON Schema to files: they may have "$schema", and need a "kind" unless they hold a line."""
    summarise(schema)
    schema["properties"]["$schema"] = {"type": "string"}
    if schema["properties"]["kind"].get("default") != "line":
        schema["required"] = list(dict.fromkeys(["kind", *schema.get("required", ())]))


class Model(Part):
    """A whole system of some `kind`: what `load` returns and `solve` takes.

    Args:
        name: A title, for reports.
        time_unit: "s", "min", "h" or "d": the unit of bare numbers. If it is set, any number may have a unit of its
            own, as in "300/h".
        format: The version of the file format. Leave it out.
        kind: Which kind of system it is. Each class fills in its own.

    Example:
        >>> import fluidrel as fr
        >>> model = fr.parse({"time_unit": "min", "devices": [{"name": "press", "rate": "300/h"}]})
        >>> isinstance(model, fr.Model), model.kind, model.replace(name="Shop").name
        (True, 'line', 'Shop')
    """

    model_config = ConfigDict(json_schema_extra=_file_schema)

    format: int = 1
    kind: str
    name: Text | None = None
    time_unit: TimeUnit | None = None

    _format = field_validator("format", mode="before")(check_format)

    @model_validator(mode="after")
    def _convert_units(self) -> Self:
        # Subclasses' validators run after this one, and so see every number in the model's own unit.
        self.__dict__.update(_converted_fields(self, self.time_unit, ()))
        self.__dict__["format"] = self._oldest_format()
        return self

    def _oldest_format(self) -> int:
        """The oldest file format that can hold this model."""
        return _format_of_keys(self)

    def with_values(self, values: Mapping[str, float | str]) -> Self:
        """A checked copy with some numbers changed.

        Args:
            values: From dotted names, such as "filler.rate", to a number in the model's units, a text with a unit such
                as "300/h", or a change such as "+10%".

        Example:
            >>> import fluidrel as fr
            >>> filler = fr.example("bottling").with_values({"filler.count": 2, "filler.mttr": "-50%"}).devices[0]
            >>> filler.count, filler.mttr
            (2, 3.0)
        """
        return with_settings(self, values, self.time_unit)

    def to_dict(self) -> dict[str, Any]:
        """The model as the plain data of its file."""
        data = self.model_dump(mode="json", exclude_defaults=True)
        return {"format": self.format, "kind": self.kind, **_names_first(data)}


def _format_of_keys(part: Part) -> int:
    """The oldest format that has all the keys that this part, and those within it, use."""
    oldest = 1
    for key in part.model_fields_set:
        value = getattr(part, key)
        if _FIRST_FORMAT.get(key, 1) > oldest and value != part.__pydantic_fields__[key].default:
            oldest = _FIRST_FORMAT[key]
        if type(value) not in (float, str):
            items = value if isinstance(value, tuple) else (value,)
            if items and isinstance(items[0], Part):
                oldest = max(oldest, *map(_format_of_keys, items))
    return oldest


def _names_first(data: Any) -> Any:
    """The data with each part's name, count and speed before its other keys, which is how a file reads best."""
    if isinstance(data, list):
        return [_names_first(item) for item in data]
    if not isinstance(data, dict):
        return data
    first = {key: data[key] for key in _LEADING_KEYS if key in data} if isinstance(data.get("name"), str) else {}
    return first | {key: _names_first(item) for key, item in data.items()}


def _converted_fields(part: Part, unit: str | None, path: KeyPath) -> dict[str, Any]:
    """The fields of a part that change when their quantities are expressed in `unit`, with their new values."""
    changes = {}
    for key in sorted(part.model_fields_set):  # Sorted, so that the same fault is found first in every run.
        value = getattr(part, key)
        if type(value) not in (float, str) and (new := _converted(value, unit, (*path, key))) is not value:
            changes[key] = new
    return changes


def _converted(value: Any, unit: str | None, path: KeyPath) -> Any:
    """The value with every Quantity in it expressed in `unit`; the same object if it holds none."""
    if isinstance(value, Quantity):
        if unit is None:
            cause = f"{value.text!r} has a unit but the model has none"
            raise FieldError(cause, "set time_unit", code="no_time_unit", path=path)
        return Quantity(value.text, unit)
    if isinstance(value, Part):
        changes = _converted_fields(value, unit, path)
        try:
            return value.replace(**changes) if changes else value
        except ModelError as error:
            fault = within("", error.problems[0], path)
            raise FieldError(
                fault.cause, fault.remedy, code=fault.code, path=fault.path, place=dotted(path), related=fault.related
            ) from None
    if isinstance(value, tuple) and value and type(value[0]) is not str:  # Names hold no quantity.
        items = tuple(_converted(item, unit, (*path, k)) for k, item in enumerate(value))
        return items if any(new is not old for new, old in zip(items, value, strict=True)) else value
    if isinstance(value, dict):
        entries = {key: _converted(item, unit, (*path, key)) for key, item in value.items()}
        return FrozenDict(entries) if any(entries[key] is not value[key] for key in value) else value
    return value
