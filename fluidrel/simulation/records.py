"""Arrays of records, which hold a simulation's state, and the plain objects that stand for them without a compiler."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from fluidrel.support.compiling import compiled_as

PLACE = np.uint32  # An index that cannot be negative needs no test for counting from the end.


def _as_place(index: int) -> Any:
    return PLACE(index)


@compiled_as(_as_place)
def place(index: int) -> Any:
    """The index, which compiled code then knows to be a PLACE."""
    return index


def _as_signed(index: int) -> Any:
    return np.int64(index)


@compiled_as(_as_signed)
def signed(index: int) -> int:
    """The index, as a number that can share a variable with −1."""
    return index


def record(floats: str, integers: str, places: str, *more: tuple[Any, ...]) -> np.dtype:
    """A kind of record, from the names of its fields of each type."""
    kinds = ((floats, np.float64), (integers, np.int32), (places, PLACE))
    return np.dtype([*more, *((name, kind) for names, kind in kinds for name in names.split())], align=True)


def table(records: list[dict[str, Any]], dtype: np.dtype) -> np.ndarray:
    """An array of these records. Fields that are not given are 0."""
    array = np.zeros(len(records), dtype)
    for name in {name for each in records for name in each}:
        array[name] = [each.get(name, 0) for each in records]
    return array


def to_plain(array: np.ndarray) -> list[Any]:
    """Lists of Python's own numbers and objects, on which an interpreted kernel runs twenty times as fast."""
    if not (names := array.dtype.names):
        return array.tolist()
    if array.ndim > 1:
        return [to_plain(row) for row in array]
    rows = zip(*(array[name].tolist() for name in names), strict=True)
    return [SimpleNamespace(**dict(zip(names, row, strict=True))) for row in rows]


def from_plain(plain: list[Any], like: np.ndarray) -> np.ndarray:
    """The way back."""

    def unpacked(item: Any) -> Any:
        return list(map(unpacked, item)) if isinstance(item, list) else tuple(vars(item).values())

    return np.array(unpacked(plain) if like.dtype.names else plain, like.dtype).reshape(like.shape)
