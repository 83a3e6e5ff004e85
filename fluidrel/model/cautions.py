"""What a user should know about a valid model, whichever method solves it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeVar

from fluidrel.errors import KeyPath, WarningText
from fluidrel.model.base import Model
from fluidrel.model.distributions import Normal, as_drawn
from fluidrel.model.messages import place_of
from fluidrel.model.part import Part

R = TypeVar("R")

_NOTICED = 0.01  # The share by which drawing again may raise the mean of a normal distribution without a warning.


def _normals(value: Any, path: KeyPath) -> Iterator[tuple[KeyPath, Normal]]:
    if isinstance(value, Normal):
        yield path, value
    elif isinstance(value, Part):
        for key in sorted(value.model_fields_set):
            yield from _normals(getattr(value, key), (*path, key))
    elif isinstance(value, tuple) and value and isinstance(value[0], Part):
        for k, item in enumerate(value):
            yield from _normals(item, (*path, k))


def with_model_warnings(model: Model, result: R) -> R:
    """A model's result, with a warning for each normal distribution whose times have a higher mean than it declares."""
    if model.format < 3:
        return result
    warnings = tuple(
        WarningText(
            f"normal times that are not above 0 are drawn again, which raises the mean from {normal.mean:.4g} to "
            f"{mean:.4g}",
            "use a gamma or lognormal distribution to keep the mean",
            code="truncated_normal",
            path=path,
            place=place_of(path, model),
        )
        for path, normal in _normals(model, ())
        if (mean := as_drawn(normal).mean) > (1 + _NOTICED) * normal.mean
    )
    return replace(result, warnings=(*warnings, *result.warnings)) if warnings else result  # type: ignore[type-var,attr-defined]
