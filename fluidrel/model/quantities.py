"""Numbers in a model: finite, of the right sign, and optionally with a time unit of their own."""

import math
import numbers
import re
from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import PlainSerializer, PlainValidator, SerializationInfo, WithJsonSchema

from fluidrel.errors import FieldError, brief

TimeUnit = Literal["s", "min", "h", "d"]
SECONDS: dict[str, float] = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}

_SPELLINGS = {
    "s": "s sec secs second seconds",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours",
    "d": "d day days",
}
UNIT_WORDS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}

_WITH_UNIT = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?)\s*(/|per\b)?\s*([a-z]+)")
RANGE = (1e-100, 1e100)
"""The sizes that a number other than 0 may have. Products of three such numbers still fit in a float."""


class Quantity(float):
    """A number that was written with a unit. Inside a model its value is in that model's time unit."""

    __slots__ = ("_time_unit", "amount", "per", "text", "unit")
    _time_unit: str | None
    amount: float
    per: bool
    text: str
    unit: str

    def __new__(cls, text: str, time_unit: str | None = None) -> "Quantity":
        found = _WITH_UNIT.fullmatch(text.strip().lower()[:100])
        if not found or found[3] not in UNIT_WORDS:
            remedy = "write one such as 1.5, '15 min' or '300/h' (units: s, min, h, d)"
            raise FieldError(f"{brief(text)} is not a number", remedy, code="bad_unit" if found else "not_a_number")
        amount, per, unit = float(found[1]), bool(found[2]), UNIT_WORDS[found[3]]
        own, wanted = SECONDS[unit], SECONDS[time_unit or unit]
        self = super().__new__(cls, amount * wanted / own if per else amount * own / wanted)
        self.amount, self.per, self.text, self.unit = amount, per, text, unit
        self._time_unit = time_unit
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Quantity, (self.text, self._time_unit)


def awaits_unit(value: float) -> bool:
    """Whether the number is still in a unit of its own, and so cannot yet be compared with others."""
    return isinstance(value, Quantity) and value._time_unit is None


def _read(value: Any, dimension: str | None) -> float:
    if isinstance(value, str):
        try:
            return float(value)
        except ValueError:
            if dimension is None:
                remedy = "write a plain number, without a unit"
                raise FieldError(f"{brief(value)} is not a number", remedy, code="not_a_number") from None
            value = Quantity(value)
    if isinstance(value, Quantity):
        if dimension is None:
            return float(value)
        if value.per != (dimension == "rate"):
            example = f"{value.amount:g}/{value.unit}" if dimension == "rate" else f"{value.amount:g} {value.unit}"
            remedy = f"a {dimension} is written like {example!r}"
            raise FieldError(f"{value.text!r} is not a {dimension}", remedy, code="bad_unit")
        return value
    if type(value) not in (float, int) and (isinstance(value, bool) or not isinstance(value, numbers.Real)):
        raise FieldError(f"{brief(value)} is not a number", "give a number", code="not_a_number")
    try:
        return float(value)
    except OverflowError:
        return math.inf


def checker(dimension: str | None, sign: str) -> Callable[[Any], float]:
    """A function that reads a number of this dimension and sign, or raises `FieldError`."""

    def check(value: Any) -> float:
        read = _read(value, dimension)
        if math.isnan(read):
            raise FieldError("NaN is not a number", "give a finite value", code="not_finite")
        if math.isinf(read):
            raise FieldError(f"{brief(value)} is infinite", "give a finite value", code="not_finite")
        if (sign == "positive" and read <= 0) or (sign == "non-negative" and read < 0):
            remedy = "above 0" if sign == "positive" else "of 0 or more"
            cause = f"{brief(value)} is {'negative' if read else 'zero'}"
            raise FieldError(cause, f"give a value {remedy}", code="negative" if read else "zero")
        if read and not RANGE[0] <= abs(read) <= RANGE[1]:
            remedy = f"keep its size between {RANGE[0]} and {RANGE[1]}"
            raise FieldError(f"{brief(value)} is out of range", remedy, code="out_of_range")
        return read

    return check


def in_unit(read: float, unit: str | None) -> float:
    """An argument's number in the model's time unit, if it was written with a unit of its own."""
    if not isinstance(read, Quantity):
        return read
    if unit is None:
        remedy = "set time_unit, or give a bare number"
        raise FieldError(f"{read.text!r} has a unit but the model has none", remedy, code="no_time_unit")
    return Quantity(read.text, unit)


def _write(value: float, info: SerializationInfo) -> Any:
    return value.text if isinstance(value, Quantity) and info.mode_is_json() else value


def _schema(dimension: str | None, sign: str) -> WithJsonSchema:
    bounds = {"positive": {"exclusiveMinimum": 0}, "non-negative": {"minimum": 0}, "any": {}}
    bare: dict[str, Any] = {"type": "number", **bounds[sign]}
    if dimension is None:
        return WithJsonSchema(bare)
    example = "300/h" if dimension == "rate" else "15 min"
    return WithJsonSchema({"anyOf": [bare, {"type": "string", "examples": [example]}]})


def _number(dimension: str | None, sign: str) -> tuple[Any, ...]:
    return PlainValidator(checker(dimension, sign)), PlainSerializer(_write), _schema(dimension, sign)


def _count(value: Any) -> int:
    if (read := checker(None, "positive")(value)) % 1:
        raise FieldError(f"{brief(value)} is not a whole number", "give one of 1 or more", code="not_whole")
    return int(read)


def _share(excluded: int | None) -> tuple[Any, ...]:
    """The validator and schema of a share from 0 to 1. `excluded` is the end, 0 or 1, that is not allowed, if any."""

    def check(value: Any) -> float:
        read = checker(None, "positive" if excluded == 0 else "non-negative")(value)
        if read > 1 or read == excluded:
            hint = f"for {read:g}% give {read / 100:g}" if 1 < read < 100 + (not excluded) else "give a lower value"
            cause = f"{brief(value)} is not a share {'below' if excluded else 'of at most'} 1"
            raise FieldError(cause, hint, code="out_of_range")
        return read

    bounds = {"exclusiveMinimum" if excluded == 0 else "minimum": 0, "exclusiveMaximum" if excluded else "maximum": 1}
    return PlainValidator(check), WithJsonSchema({"type": "number", **bounds})


_finite_capacity = checker(None, "non-negative")


def _capacity(value: Any) -> float:
    if isinstance(value, str | float) and value in ("unbounded", math.inf):
        return math.inf
    try:
        return _finite_capacity(value)
    except FieldError as error:
        is_word = isinstance(value, str) and error.code in ("not_a_number", "not_finite")
        raise FieldError(error.cause, error.remedy + ", or 'unbounded'" * is_word, code=error.code) from None


Count = Annotated[int, PlainValidator(_count), WithJsonSchema({"type": "integer", "minimum": 1})]
Capacity = Annotated[
    float,
    PlainValidator(_capacity),
    PlainSerializer(lambda value: "unbounded" if value == math.inf else value),
    WithJsonSchema({"anyOf": [{"type": "number", "minimum": 0}, {"const": "unbounded"}]}),
]
Share = Annotated[float, *_share(None)]
ShareAboveZero = Annotated[float, *_share(0)]
ShareBelowOne = Annotated[float, *_share(1)]
Number = Annotated[float, *_number(None, "any")]
Positive = Annotated[float, *_number(None, "positive")]
NonNegative = Annotated[float, *_number(None, "non-negative")]
Duration = Annotated[float, *_number("duration", "positive")]
NonNegativeDuration = Annotated[float, *_number("duration", "non-negative")]
Rate = Annotated[float, *_number("rate", "positive")]
NonNegativeRate = Annotated[float, *_number("rate", "non-negative")]
SignedRate = Annotated[float, *_number("rate", "any")]
