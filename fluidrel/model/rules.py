"""Rules by which a device works: where it sends parts back for rework, and when a buffer's level slows it."""

from typing import Self

from pydantic import model_validator

from fluidrel.errors import FieldError
from fluidrel.model.part import Name, Part
from fluidrel.model.quantities import NonNegative, Share, ShareBelowOne


class Rework(Part):
    """The parts that a device sends back at the end of a cycle, to go through some stations again.

    They wait in a queue without a limit, are served before new parts, and keep their age and their pallet.

    Args:
        share: The share of its parts that is sent back, however often they have been before.
        to: The name of a device at the station where they start again: its own, or an earlier one in plain series.

    Example:
        >>> import fluidrel as fr
        >>> test = fr.Device(name="test", cycle_time=1, rework=fr.Rework(share=0.2, to="test"))
        >>> round(fr.solve(fr.Line.series(test)).capability, 2)
        0.8
    """

    share: ShareBelowOne
    to: Name


class Control(Part):
    """A rule that slows or stops a device in a flow by the level of a buffer.

    Args:
        buffer: The name of the buffer that it watches.
        at: The level at which the device slows down. If it is above `until` the control guards against a full buffer,
            and otherwise against an empty one.
        until: The level at which the device goes back to its top rate.
        speed: The share of its top rate that it keeps to meanwhile; 0 is a stop.

    Example:
        >>> import fluidrel as fr
        >>> restart = fr.Control(buffer="table", at=20, until=10, speed=0)
        >>> a, b = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in "AB")
        >>> line = fr.Line.series(a.replace(controls=[restart]), fr.Buffer(name="table", capacity=20), b)
        >>> round(fr.solve(line).capability, 3)
        0.851
    """

    buffer: Name
    at: NonNegative
    until: NonNegative
    speed: Share

    @model_validator(mode="after")
    def _two_levels(self) -> Self:
        if self.at == self.until:
            cause = f"at and until are both {self.at:g}, so it would switch on and off without end"
            remedy = "put until below at to guard against a full buffer, or above it against an empty one"
            raise FieldError(cause, remedy, code="conflict", path=("until",), place="", related=[("at",)])
        return self

    @property
    def guards_full(self) -> bool:
        """Whether it acts at a high level, and not at a low one."""
        return self.at > self.until

    def acts(self, level: float, acted: bool) -> bool:
        """Whether it slows its device once the buffer has come to this level, given whether it did before."""
        if self.guards_full:
            return level >= self.at or (acted and level > self.until)
        return level <= self.at or (acted and level < self.until)
