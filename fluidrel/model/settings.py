"""Values as users give them for dotted names: numbers, texts with a unit, and changes such as "+10%"."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, TypeVar

from fluidrel.errors import FieldError, ModelError, amended, brief, combined
from fluidrel.model.messages import as_step, place_of, placed
from fluidrel.model.parameters import Parameter, ParameterPath, locate, parameters, with_values
from fluidrel.model.part import Part
from fluidrel.model.quantities import checker, in_unit

M = TypeVar("M", bound=Part)

_PERCENT = re.compile(r"\s*([-+]?)\s*(\d+(?:\.\d*)?|\.\d+)\s*%\s*")
_SHARES = ("availability", "scrap", "share", "speed")
_CONVERTED = dict.fromkeys(("rate", "failure_rate", "repair_rate"), "rate")
_CONVERTED |= dict.fromkeys(("cycle_time", "interval", "mtbf", "mttr"), "duration")
"""The keys that may be turned into another form before their field sees them, with their dimensions."""


def _read(given: Any, parameter: Parameter, unit: str | None) -> Any:
    """The new value for a parameter: a number, or else a text that is left for its field to check."""
    key = parameter.path[-1]
    if isinstance(given, str) and (found := _PERCENT.fullmatch(given[:100])):
        share = float(found[1] + found[2]) / 100
        if found[1] and not (parameter.value and math.isfinite(parameter.value)):
            raise FieldError(f"has no value for {given!r} to change", "give a number", code="missing")
        if not found[1] and key not in _SHARES:
            remedy = f"write '+{found[2]}%' or '-{found[2]}%'"
            raise FieldError(f"{given!r} could mean more or less", remedy, code="ambiguous")
        given = float(f"{(parameter.value or 0) * (1 + share) if found[1] else share:.15g}")
    if key in _CONVERTED or key in _SHARES:
        read = checker(_CONVERTED.get(key), "any" if key in ("failure_rate", "rate", *_SHARES[1:]) else "positive")(
            given
        )
        return in_unit(read, unit)
    if not isinstance(given, str):
        return given if isinstance(given, float) else checker(None, "any")(given)
    with suppress(ValueError):
        return float(given)
    return given


def _causes(model: Part, path: ParameterPath, value: Any) -> list[str]:
    """What is wrong with the model if only this one number changes."""
    try:
        with_values(model, {path: value})
    except ModelError as error:
        return [problem.cause for problem in error.problems]
    return []


def _blamed(
    problem: ModelError, model: Part, names: Mapping[ParameterPath, str], changes: Mapping[ParameterPath, Any]
) -> ModelError:
    """A problem of the changed model, put down to the one change that causes it alone, or else to all of them."""
    suspects = sorted(changes, key=lambda path: path != problem.path)
    alone = next((path for path in suspects if problem.cause in _causes(model, path, changes[path])), None)
    paths = suspects if alone is None else [alone]
    place = ", ".join(name for path, name in names.items() if path in paths)
    if all(path[:-1] != problem.path[:-1] for path in paths):  # The change does its harm in another part.
        place += f": {place_of(problem.path, model)}"
    path, *related = dict.fromkeys([*paths, problem.path, *problem.related])
    return amended(problem, place=place, path=path, related=tuple(related))


def with_settings(model: M, values: Mapping[str, Any], unit: str | None) -> M:
    """A validated copy with these values.

    An error begins with the dotted name at fault, and its path leads to that number in the model.
    """
    if not isinstance(values, Mapping):
        remedy = "give some like {'filler.rate': 120}"
        raise ModelError(f"{brief(values)} names no parameter", remedy, code="wrong_type", path=("values",))
    known, names, changes = parameters(model), {}, {}
    for name, given in values.items():
        parameter = locate(known, name, ("values", as_step(name)))
        try:
            names[parameter.path], changes[parameter.path] = name, _read(given, parameter, unit)
        except FieldError as error:
            raise placed(error, name, parameter.path) from None
    try:
        changed = with_values(model, changes)
    except ModelError as error:
        raise combined([_blamed(problem, model, names, changes) for problem in error.problems]) from None
    if len(values) > 1:  # Two names can stand for one number, as "filler.mttr" and "filler.downtime.mean" do.
        now = parameters(changed)
        for path, wanted in changes.items():
            found = now[names[path]].value if names[path] in now else None
            if found is not None and isinstance(wanted, float) and not math.isclose(found, wanted, rel_tol=1e-6):
                cause = f"the other values make it {found:g}, not {wanted:g}"
                raise ModelError(cause, "leave one of them out", code="conflict", path=path, place=names[path])
    return changed
