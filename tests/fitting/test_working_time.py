"""Working time is inferred only as far as the stops give evidence of it."""

import numpy as np
import pytest
from pytest import approx

from benchmarks.log_layouts import CALENDARS
from tests.fitting.logs import at, figures, fit, follow, noted, table
from tests.fitting.test_guesses import history, stops


def in_shifts(shift, name="A", count=150, cut=False):
    """Random stops of 20 minutes, 200 working minutes apart on average. With `cut`, a night cuts them in two."""
    days, opens, length = CALENDARS[shift]
    starts = np.sort(np.random.default_rng(4).uniform(0, 200 * count, count)).round(1) + 20 * np.arange(count)

    def moment(worked, day):
        return at((day // len(days) * 7 + day % len(days)) * 1440 + opens - 360 + worked - day * length)

    rows = []
    for start in starts:
        first, last = start // length, (start + 20) // length
        edges = [(start, first), *[(last * length, first), (last * length, last)] * bool(cut and last > first)]
        times = [moment(*edge) for edge in (*edges, (start + 20, last))]
        rows += [(name, *pair) for pair in zip(times[::2], times[1::2], strict=True)]
    return rows


@pytest.mark.parametrize("shift", CALENDARS)
def test_a_clean_log_gives_its_hours_without_a_warning(tmp_path, shift):
    result = fit(tmp_path, table("machine,start,end", in_shifts(shift, cut=True)))
    assert figures(result) == approx((150, 200, 20), rel=0.03) and result.devices[0].stops == 150
    assert [warning for warning in result.warnings if warning.related] == []


@pytest.mark.parametrize("short", [0, 1 / 60, 1])
def test_a_stop_that_is_cut_at_shift_changes_is_one_stop(tmp_path, short):
    rows = []
    for _, failed, repaired in history(30, scale=11):
        cuts = [failed, *range(failed // 480 * 480 + 480, repaired, 480)]
        rows += [(at(a), at(b)) for a, b in zip(cuts, [*np.subtract(cuts[1:], short), repaired], strict=True)]
    assert figures(fit(tmp_path, table("start,end", rows))) == approx((30, 11 * 8690 / 29, 330))


@pytest.mark.parametrize("first", [0, 20_000])
@pytest.mark.parametrize("timed", [True, False])
def test_a_machine_that_joins_late_or_leaves_early_has_only_its_own_time(tmp_path, first, timed):
    rows = [*stops("new", first=first), *stops("old", count=80)]
    rows = [(name, a if timed else a.date(), (b - a).total_seconds()) for name, a, b in rows]
    result = fit(tmp_path, table("machine,start,duration (s)", rows), shifts=["continuous"])
    assert result.devices[0].mtbf == approx(300, rel=0.01 if timed else 0.3)
    warning = noted(result, "not_in_use")[-1]
    assert follow(tmp_path, warning, shifts=["continuous"]).devices[0].mtbf > 1200


def test_a_shutdown_is_remarked_on_whether_or_not_it_counts(tmp_path):
    text = table("start,end", [*stops(), *stops(first=25_000)])
    inferred, given = fit(tmp_path, text), fit(tmp_path, text, shifts=["continuous"])
    assert inferred.devices[0].mtbf == approx(300, rel=0.15)
    assert figures(follow(tmp_path, noted(inferred, "needs_shifts")[0])) == figures(given)
    assert follow(tmp_path, noted(given, "long_gap")[0], shifts=["continuous"]).devices[0].mtbf == approx(300, rel=0.01)


def test_a_few_stops_are_no_evidence_of_a_night(tmp_path):
    result = fit(tmp_path, table("start,end", ((at(t), at(t + 10)) for t in (0, 1900, 3500, 4400, 6600, 7500))))
    assert result.devices[0].mtbf == 1490
    assert follow(tmp_path, noted(result, "needs_shifts")[0]).devices[0].mtbf < 1350


def test_a_machine_with_shorter_hours_than_the_rest_is_remarked_on(tmp_path):
    rows = [*in_shifts("continuous", "oven", 300), *in_shifts("Mon-Fri 08:00-16:00", "saw", 70)]
    (warning,) = noted(fit(tmp_path, table("machine,start,end", rows)), "own_hours")
    assert follow(tmp_path, warning).devices[0].mtbf == approx(200, rel=0.06)
