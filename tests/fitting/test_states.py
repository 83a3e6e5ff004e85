"""Logs of states, held against the history that they were written from."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import fluidrel as fr
from tests.fitting.logs import at, figures, fit, noted, table

TRUTH = {"press": (90, 10), "oven": (60, 8)}
CAPACITY = 15


def simulate(minutes):
    """Two machines of rate 1 that wear as they work, by events. Gives rows (machine, start, end, state) and output."""
    rng, (mtbf, mttr) = np.random.default_rng(3), np.transpose(list(TRUTH.values()))
    left, down, level, now, made = rng.exponential(mtbf), np.zeros(2, bool), 0.0, 0.0, 0.0
    rows = {name: [] for name in TRUTH}
    while now < minutes:
        held = np.array([down[1] and level > CAPACITY - 1e-9, down[0] and level < 1e-9]) & ~down
        works = ~down & ~held
        drift = int(works[0]) - int(works[1])
        step = min([*left[~held], {1: CAPACITY - level, -1: level, 0: np.inf}[drift]])
        for k, name in enumerate(TRUTH):
            state = "Fault" if down[k] else ("Blocked", "Starved")[k] if held[k] else "Running"
            start = rows[name].pop()[1] if rows[name] and rows[name][-1][3] == state else now
            rows[name].append((name, start, now + step, state))
        now, level, made = now + step, level + drift * step, made + works[1] * step
        left[~held] -= step
        for k in np.flatnonzero(left <= 0):
            down[k] = not down[k]
            left[k] = rng.exponential((mttr if down[k] else mtbf)[k])
    return [row for own in rows.values() for row in own], made / now


def as_samples(rows, step=0.5):
    ticks = ((name, k, state) for name, a, b, state in rows for k in range(int(-(-a // step)), int(-(-b // step))))
    return table("time,machine,status", ((at(step * k), name, state) for name, k, state in ticks))


FORMS = {
    "stops": lambda rows: table(
        "machine,start,end,reason", ((m, at(a), at(b), s) for m, a, b, s in rows if s != "Running")
    ),
    "intervals": lambda rows: table("machine,start,end,state", ((m, at(a), at(b), s) for m, a, b, s in rows)),
    "changes": lambda rows: table(
        "timestamp,machine,state", ((at(a), m, s) for m, a, _, s in sorted(rows, key=lambda r: r[1]))
    ),
    "samples": as_samples,
}


@pytest.fixture(scope="module")
def history():
    return simulate(60_000)


@pytest.mark.parametrize("form", FORMS)
def test_one_history_in_four_forms_gives_one_line(tmp_path, history, form):
    rows, output = history
    result = fit(tmp_path, FORMS[form](rows), exclude=["starved", "blocked"] * (form == "stops"))
    for device in result.devices:
        up, down = ([b - a for m, a, b, s in rows if (m, s) == (device.name, state)] for state in ("Running", "Fault"))
        seen = 0.05 if form == "samples" else 0.005  # Samples miss about step / (2 mttr) of the stops.
        assert (device.mtbf, device.mttr) == approx((sum(up) / len(down), np.mean(down)), rel=seen)
        for (low, high), true in zip((device.mtbf_interval, device.mttr_interval), TRUTH[device.name], strict=True):
            assert low < true < high
        assert device.availability == approx(device.observed_availability, abs=0.001)
    press, oven = (fr.Device(name=name, rate=1) for name in TRUTH)
    line = result.apply_to(fr.Line.series(press, fr.Buffer(capacity=CAPACITY), oven, time_unit="min"))
    assert fr.solve(line).capability == approx(output, rel=0.005)


def intervals(*spells, header="state"):
    """A log of states that last so many minutes each."""
    ends = np.cumsum([length for _, length in spells])
    return table(f"start,end,{header}", ((at(e - n), at(e), s) for (s, n), e in zip(spells, ends, strict=True)))


def changes(*spells, header="state"):
    ends = np.cumsum([length for _, length in spells])
    return table(f"timestamp,{header}", ((at(e - n), s) for (s, n), e in zip(spells, ends, strict=True)))


def samples(*spells, header="state"):
    return changes(*((state, 1) for state, length in spells for _ in range(length)), header=header)


def cycle(up, down, other):
    return [(down, 4), (up, 20), (other, 15), (up, 30), (down, 6), (other, 9), (up, 70), (down, 5), (up, 10)]


@pytest.mark.parametrize("form", [intervals, changes, samples])
@pytest.mark.parametrize(
    ("words", "header", "options"),
    [
        (("Running", "Fault", "Idle"), "state", {}),
        (("AUTOMATIC", "ALARM", "MANUAL"), "Machine Mode", {}),
        (("production", "downtime", "scheduled_downtime"), "type", {}),
        (("Execute", "Aborted", "Suspended"), "PackML", {}),
        (("Execute", "Held", "Suspended"), "PackML", {}),
        (("RUN", "UnplannedStop", "PlannedStop"), "event", {}),
        (("Running", "Stopped", "No fault"), "status", {}),
        (("2.0", "3", "0"), "status", {"up": 2, "down": [3]}),
        (("käy", "vika", "odottaa"), "tila", {"state": "tila", "up": "käy", "down": "vika"}),
    ],
)
def test_any_other_state_stops_both_clocks(tmp_path, form, words, header, options):
    result = fit(tmp_path, form(*cycle(*words), header=header), **options)
    assert figures(result) == approx((3, 60, 5))
    assert list(result.states.items()) == list(zip(words, ("up", "down", "neither"), strict=True))


@pytest.mark.parametrize("form", [intervals, changes, samples])
@pytest.mark.parametrize("words", [("2", "3", "0"), ("käy", "vika", "odottaa")])
def test_unknown_states_are_refused_with_options_that_work(tmp_path, form, words):
    with pytest.raises(fr.ModelError, match="--up and --down"):
        fit(tmp_path, form(*cycle(*words), header="status"))


@pytest.mark.parametrize(("header", "up", "down"), [("is_running", 1, 0), ("Fault", "no", "yes"), ("downtime", 0, 1)])
def test_a_flag_is_a_state(tmp_path, header, up, down):
    spells = [(down, 4), (up, 50), (down, 6), (up, 70), (down, 5), (up, 10)]
    assert figures(fit(tmp_path, samples(*spells, header=header))) == approx((3, 60, 5))


def test_a_flag_does_not_stand_in_for_codes_that_are_unknown(tmp_path):
    with pytest.raises(fr.ModelError, match="which states of column 'status'"):
        fit(tmp_path, samples(*cycle("2,0", "3,1", "0,0"), header="status,alarm"))


def test_a_length_that_belongs_to_the_state_before(tmp_path):
    spells = [("run", 1), *cycle("run", "fault", "idle")]
    rows = [(f"{before},{state},{was}", n) for (before, was), (state, n) in pairwise(spells)]
    assert figures(fit(tmp_path, changes(*rows, header="from_state,to_state,minutes"))) == approx((3, 60, 5))
    with pytest.raises(fr.ModelError, match="gives the time since the row before"):
        fit(tmp_path, changes(*((text.partition(",")[2], n) for text, n in rows), header="state,minutes"))


def test_changes_with_a_column_of_downtime(tmp_path):
    rows = [(f"{state},{n * (state == 'fault')}", n) for state, n in cycle("run", "fault", "idle")]
    assert figures(fit(tmp_path, changes(*rows, header="state,downtime (min)"))) == approx((3, 60, 5))


def test_a_repair_that_a_break_interrupts_is_one_stop(tmp_path):
    spells = [("fault", 4), ("break", 30), ("fault", 6), ("run", 50), ("fault", 10), ("run", 5)]
    assert figures(fit(tmp_path, intervals(*spells))) == approx((2, 50, 10))


def test_the_uptimes_at_the_ends_of_a_log_count(tmp_path):
    spells = [("run", 40), ("fault", 5), ("run", 50), ("fault", 5), ("run", 60)]
    assert fit(tmp_path, intervals(*spells)).devices[0].mtbf == 150 / 2
    assert fit(tmp_path, intervals(*spells[1:-1], ("run", 900))).devices[0].mtbf == 950


@pytest.mark.parametrize("form", [changes, samples])
def test_a_last_stop_that_goes_on_is_no_repair_time(tmp_path, form):
    result = fit(tmp_path, form(*cycle("run", "fault", "idle"), ("fault", 2)))
    assert figures(result) == approx((3, 130 / 3, 5))
    assert "still open" in result.dropped


def test_time_without_samples_is_not_uptime(tmp_path):
    rows = samples(*cycle("run", "fault", "lost")).splitlines()
    assert figures(fit(tmp_path, "\n".join(row for row in rows if "lost" not in row))) == approx((3, 60, 5))


def test_coarse_samples_say_that_they_miss_stops(tmp_path, history):
    assert noted(fit(tmp_path, as_samples(history[0], 5)), "coarse_samples")


@pytest.mark.parametrize("shifts", [(), "06:00-14:00"])
def test_a_state_left_on_overnight_is_not_uptime(tmp_path, history, shifts):
    rows = [row for row in history[0] if row[0] == "oven"]
    by_day = [(name, *(t // 480 * 1440 + t % 480 for t in (a, b)), state) for name, a, b, state in rows]
    always, daily = fit(tmp_path, FORMS["changes"](rows)), fit(tmp_path, FORMS["changes"](by_day), shifts=shifts)
    assert figures(daily) == approx(figures(always), rel=0.01)


def test_only_one_shift_of_changes_does_not_prolong_its_last_state(tmp_path):
    spells = [
        ("fault,A", 5),
        ("run,A", 20),
        ("run,B", 500),
        ("fault,B", 9),
        ("run,A", 30),
        ("fault,A", 5),
        ("run,A", 1),
    ]
    assert figures(fit(tmp_path, changes(*spells, header="state,shift"), only=["shift=A"])) == approx((2, 50, 5))


def test_a_list_of_stops_is_not_taken_for_states_by_its_words(tmp_path):
    kinds = [("Production", "Active"), ("Breakdown", "Closed"), ("Production", "Closed")]
    text = table("start,duration (min),category,status", ((at(60 * k), 5, *kind) for k, kind in enumerate(kinds)))
    assert figures(fit(tmp_path, text)) == approx((3, 55, 5))


SPELLS = st.lists(st.tuples(st.sampled_from(["run", "fault", "idle"]), st.integers(3, 40)), max_size=20)


@given(SPELLS, st.randoms(use_true_random=False))
def test_time_is_conserved_in_any_form_and_order(tmp_path_factory, middle, random):
    spells = [("run", 9), ("fault", 3), ("run", 7), *middle, ("fault", 4), ("run", 8), ("idle", 3)]
    up, down = (sum(n for state, n in spells if state == kind) for kind in ("run", "fault"))
    for form in (intervals, changes, samples):
        header, *rows = form(*spells).splitlines()
        random.shuffle(rows)
        result = fit(tmp_path_factory.getbasetemp(), "\n".join([header, *rows]))
        stops, mtbf, mttr = figures(result)
        assert (stops * mtbf, stops * mttr) == approx((up, down))
        assert result.rows == stops + result.merged + sum(result.dropped.values())
