"""How many pallets a line should have. Output and lead time both grow with their number."""

from bisect import bisect_left
from collections.abc import Callable, Mapping
from functools import cache

from fluidrel.design.lead_time import too_long
from fluidrel.methods.choosing import smooth_answer
from fluidrel.model.line import Line
from fluidrel.results.line import LineResult

_NEARLY = 0.999  # Without a target or a cost, pallets that add less than the rest of the output are left out.

Profit = Callable[[Line, LineResult], float]


def with_count(line: Line, k: int, count: int) -> Line:
    """The line with this many of its k-th pallets."""
    return line.replace(pallets=[each.replace(count=count) if i == k else each for i, each in enumerate(line.pallets)])


def _best_count(
    line: Line, k: int, bounds: tuple[float, float], limit: float | None, target: float | None, profit: Profit | None
) -> int:
    @cache
    def solved(count: int) -> LineResult:
        return smooth_answer(with_count(line, k, count)).result

    least = int(bounds[0])
    most = max(int(min(bounds[1], line.places(line.loops[k]) + 1, 1e15)), least)
    if limit is not None:
        most = least - 1 + bisect_left(range(least, most + 1), True, key=lambda n: (solved(n).lead_time or 0) > limit)
        most = max(most, least)
    if profit is not None:
        values = cache(lambda count: profit(with_count(line, k, count), solved(count)))
        return least + bisect_left(range(least, most), True, key=lambda n: values(n + 1) <= values(n))
    enough = _NEARLY * solved(most).capability if target is None else target
    return least + bisect_left(range(least, most), True, key=lambda n: solved(n).capability >= enough)


def choose_counts(
    line: Line,
    bounds: Mapping[int, tuple[float, float]],
    limit: float | None,
    target: float | None,
    profit: Profit | None,
) -> Line:
    """The line with the best count of each of these pallets in turn, within the limit on lead time: that with the most
    profit, or else the least that reaches the target, or else the least that gives nearly all the output there is."""
    for k, pair in bounds.items():
        line = with_count(line, k, _best_count(line, k, pair, limit, target, profit))
    return line


def check_lead_time(line: Line, limit: float | None) -> None:
    """Raise if the line is past the limit."""
    if limit is not None and (found := smooth_answer(line).result.lead_time or 0.0) > limit * (1 + 1e-9):
        raise too_long(limit, found, "widen the bounds")
