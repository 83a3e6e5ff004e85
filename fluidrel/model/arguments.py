"""Checks of the arguments that come with a model, worded like the checks of the model itself."""

from collections.abc import Iterable
from typing import Any, TypeVar

from fluidrel.errors import ModelError, brief
from fluidrel.errors import whole as whole
from fluidrel.model.base import Model
from fluidrel.model.checks import check_batch
from fluidrel.model.line import Line
from fluidrel.model.quantities import Quantity, checker
from fluidrel.support.limits import MAX_MODES

T = TypeVar("T")


def value(name: str, given: Any, zero: bool = False) -> float:
    """A finite number above 0, or from 0 up if `zero` is allowed."""
    return _checked(name, given, None, zero, None)


def share(name: str, given: Any, example: float) -> float:
    """A number above 0 and below 1."""
    if (read := value(name, given)) >= 1:
        raise ModelError(f"{name}: {read:g} is not a share below 1; for {100 * example:g}% give {example:g}")
    return read


def texts(name: str, given: Any) -> list[str]:
    """A list of texts, from one or several."""
    found = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(text, str) for text in found):
        raise ModelError(f"{name}: {brief(given)} is not text; give a text, or a list of texts")
    return found


def duration(name: str, given: Any, model: Model, zero: bool = False) -> float:
    """A duration in the model's time unit, from a number or a text such as "8 h"."""
    return _checked(name, given, "duration", zero, model.time_unit)


def rate(name: str, given: Any, model: Model) -> float:
    """A rate in the model's time unit, from a number or a text such as "300/h"."""
    return _checked(name, given, "rate", False, model.time_unit)


def _checked(name: str, given: Any, dimension: str | None, zero: bool, unit: str | None) -> float:
    try:
        read = checker(dimension, "non-negative" if zero else "positive")(given)
    except ValueError as error:
        raise ModelError(f"{name}: {error}") from None
    if not isinstance(read, Quantity):
        return read
    if unit is None:
        raise ModelError(
            f"{name}: {read.text!r} has a unit but the model has none; set time_unit, or give a bare number"
        )
    return float(Quantity(read.text, unit))


def any_model(model: Any) -> Model:
    """The model, if it is one."""
    if not isinstance(model, Model):
        raise ModelError(f"{brief(model)} is not a model; read a file with load(path), or plain data with parse(data)")
    return model


def require_model(model: Any) -> Model:
    """The model, if it is one that some method can take. A larger one may still be opened, changed and saved."""
    for device in model.devices if isinstance(any_model(model), Line) else ():
        if len(device.failure_modes) > MAX_MODES and len(device.modes) > MAX_MODES:
            raise ModelError(
                f"devices[{brief(device.name)}].failure_modes: {len(device.modes):,} are past the limit of "
                f"{MAX_MODES:,}; merge modes with like repairs, by adding their failure rates"
            )
    if isinstance(model, Line) and model.material == "parts" and model.pallets:
        _check_batches(model)
    return model


def _check_batches(line: Line) -> None:
    """Raise if pallets keep so few machines loaded that a batch can never be made up from the parts that they hold."""
    layout = line.layout
    for b, buffer in enumerate(line.buffers):
        if buffer.ratios:
            loaded = sum(
                min(
                    [sum(line.devices[d].count for d in layout.stations[j].devices)]
                    + [count for count, loop in line.binding_loops if j in loop.stations]
                )
                for j in layout.upstream[b]
            )
            try:
                check_batch(buffer, loaded)
            except ValueError as error:
                raise ModelError(f"{error}, or more pallets") from None


def require_result(name: str, given: Any, kind: type[T], source: str) -> T:
    """The argument, if it is the kind of result that `source` returns."""
    if not isinstance(given, kind):
        raise ModelError(f"{name}: a {type(given).__name__} is not a {kind.__name__}; give what {source} returns")
    return given


def require_line(model: Any, task: str) -> Line:
    """The model, if it is a line."""
    if not isinstance(require_model(model), Line):
        graph = ", graph" * (model.kind in ("storage", "bunker_line", "fluid"))
        raise ModelError(
            f"{task} applies only to kind 'line'; for kind {model.kind!r} use solve (method 'auto' or 'exact'), "
            f"sweep, sensitivity{graph} or report"
        )
    return model
