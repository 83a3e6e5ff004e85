"""What `sensitivity` returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from fluidrel.design.figures import SERVICE_SIGNS
from fluidrel.errors import WarningText, listing
from fluidrel.results.base import HIDDEN, Printable, Rows
from fluidrel.support.frozen import FrozenDict
from fluidrel.support.text import number, plus_minus

_CLOSE = 0.9  # A device whose speed is worth this share of the bottleneck's is named beside it.


@dataclass(frozen=True)
class Effect:
    """A parameter's value, the figure's derivative by it, and the elasticity: the figure's change in % for 1% more."""

    value: float
    derivative: float
    elasticity: float
    elasticity_half_width: float | None = None  # Of its 95% confidence interval, if it is simulated.


@dataclass(frozen=True)
class Improvement:
    """Changing `parameter` by the share `change` improves the figure by the share `gain`, as found by solving again.

    A lead time improves by falling, and any other figure by rising.
    """

    parameter: str
    change: float
    gain: float
    text: str
    gain_uncertainty: float = 0.0  # As in `Scenario`.
    _action: str = field(default="", repr=False, metadata=HIDDEN)  # The start of `text`: the change, without its gain.

    @property
    def resolved(self) -> bool:
        """Whether the gain is larger than its uncertainty."""
        return self.gain > self.gain_uncertainty

    @property
    def _doubt(self) -> str:
        """The words that follow `text` in a table: the gain's uncertainty, and whether the gain is lost in it."""
        return plus_minus(self.gain_uncertainty) + ("" if self.resolved else ", too small to tell")


def _elasticity(effect: Effect) -> str:
    if effect.elasticity_half_width is None:
        return f"{effect.elasticity:+.4f}"
    return f"{effect.elasticity:+.3f} ± {effect.elasticity_half_width:.3f}"


@dataclass(frozen=True, kw_only=True, repr=False)
class SensitivityResult(Printable):
    """What `sensitivity` returns.

    Attributes:
        method: The method that solved the model.
        figure: The name of what was differentiated.
        value: That figure's present value.
        uncertainty: The 95% bound on that value's relative error, as in `Result`.
        bottleneck: The device whose speed changes throughput most. None unless every device's `rate` was studied, and
            None if the line is `limited_by` something else.
        limited_by: The buffer whose arrivals, demand or conveyor speed changes throughput more than any device's speed
            does, if there is one.
        speed_elasticities: By device, the figure's change in % for 1% more speed, the best first.
        parameters: Each parameter's `value`, `derivative` and `elasticity`, by name. A simulated one has an
            `elasticity_half_width` too.
        improvements: Changes with their `parameter`, `change`, `gain`, `gain_uncertainty` and `text`, the best first.
        data_uncertainty: The 95% half-width of the figure, as a share of it, that comes from means which rest on a
            finite number of `observations`. None if the model gives no such number.
        data_shares: Each device's share of that variance, the largest first. The first most needs more observations.
        warnings: Anything that makes the figures less sure than usual.

    Example:
        >>> import fluidrel as fr
        >>> a, b = (fr.Device(name=name, rate=1, mtbf=90, mttr=10) for name in "AB")
        >>> line = fr.Line.series(a, fr.Buffer(capacity=20), b)
        >>> round(fr.sensitivity(line).parameters["B1.capacity"].elasticity, 3)
        0.024
    """

    _MAIN = "parameters"

    method: str
    figure: str
    value: float
    uncertainty: float
    bottleneck: str | None
    limited_by: str | None = None
    speed_elasticities: Mapping[str, float]
    parameters: Mapping[str, Effect]
    improvements: tuple[Improvement, ...]
    data_uncertainty: float | None = None
    data_shares: Mapping[str, float] = field(default_factory=FrozenDict)
    warnings: tuple[WarningText, ...]
    _speed_noise: Mapping[str, float] = field(default_factory=FrozenDict, metadata=HIDDEN)  # Half-widths, by device.
    _limit: str = field(default="", metadata=HIDDEN)  # What `limited_by` stands for, in words.

    def _headline(self) -> Rows:
        rows = [
            ["method", self.method],
            [self.figure.replace("_", " "), number(self.value) + plus_minus(self.uncertainty)],
        ]
        rows += [["short data", "; ".join(self._data_words())]] if self.data_uncertainty else []
        rows += [["limited by", self._limit]] if self.limited_by else []
        return rows + ([["bottleneck", f"{self.bottleneck} ({self._why()})"]] if self.bottleneck else [])

    def _data_words(self) -> tuple[str, str]:
        """Two phrases: the uncertainty that is due to short data, and which device to observe for longer."""
        name, share = next(iter(self.data_shares.items()))
        advice = f"watch {name} for longer, which has {share:.0%} of the variance"
        return plus_minus(self.data_uncertainty or 0.0).strip(), advice

    def _why(self) -> str:
        """A phrase that says what the bottleneck's speed is worth, and which devices come close."""
        better, noun = SERVICE_SIGNS.get(self.figure), self.figure.replace("_", " ")
        (first, most), *others = ((name, (better or 1) * each) for name, each in self.speed_elasticities.items())
        noise = {name: math.hypot(*(self._speed_noise.get(each, 0.0) for each in (first, name))) for name, _ in others}
        rivals = [name for name, elasticity in others if elasticity >= min(_CLOSE * most, most - noise[name])]
        close = f"; {listing(rivals, 3)} {'come' if rivals[1:] else 'comes'} close" if rivals else ""
        return f"1% of its speed is worth {most:.2g}% of {f'the {noun}' if better else 'output'}{close}"

    def _tables(self) -> list[Rows]:
        ranked = [["what would pay most"], *([each.text + each._doubt] for each in self.improvements)]
        rows = [[name, number(e.value), f"{e.derivative:.4g}", _elasticity(e)] for name, e in self.parameters.items()]
        return [ranked] * bool(self.improvements) + [[["parameter", "value", "derivative", "elasticity"], *rows]]
