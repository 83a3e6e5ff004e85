"""Times, rates and rules in words, as the diagram and the report's tables write them."""

from fluidrel.model.distributions import is_random
from fluidrel.model.ends import End
from fluidrel.model.rules import Control
from fluidrel.support.text import number


def as_time(value: float, unit: str | None) -> str:
    """A duration with the model's time unit, if it has one."""
    return f"{number(value)} {unit or ''}".strip()


def as_rate(value: float, unit: str | None) -> str:
    """A rate with the model's time unit, if it has one."""
    return number(value) + (f"/{unit}" if unit else "")


def as_share(share: float) -> str:
    """A share as a percentage with few digits. Only all of the whole is 100%."""
    return (
        ">99.9%" if 0.9995 <= share < 1 - 1e-9 else "<0.01%" if 1e-9 < share < 1e-4 else f"{round(100 * share, 6):.3g}%"
    )


def pace_words(end: End, unit: str | None) -> str:
    """How fast arrivals or demand come, in a few characters. A tilde marks the mean of a random interval."""
    if end.rate:
        return as_rate(float(f"{end.rate:.4g}"), unit)
    mean = as_time(float(f"{end.interval_distribution.mean:.3g}"), unit)
    return f"{end.lot:,} per {'~' * is_random(end.interval)}{mean}"


def control_words(control: Control, width: int) -> str:
    """What a control does and from which level, with its buffer's name cut to `width` characters."""
    name = control.buffer if len(control.buffer) <= width else control.buffer[: width - 1] + "…"
    speed = as_share(control.speed) if control.speed else "stops"
    return f"{speed} if {name} {'≥' if control.guards_full else '≤'} {number(float(f'{control.at:.4g}'))}"
