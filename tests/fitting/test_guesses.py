"""A guess that matters is a warning or an error, and the options that it names give the right figures."""

from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

import fluidrel as fr
from tests.cases import MODELS
from tests.fitting.logs import at, figures, fit, follow, noted, table

UPTIMES, DOWNTIMES = [310, 95, 420, 180, 260, 535, 140, 365, 220, 475], [20, 35, 10, 55, 25, 15, 40, 30, 45, 25]


def history(count=20, scale=1, first=0):
    """Cycles of (the machine starts, it fails, it is repaired) in minutes, with means of 300 and 30 times `scale`."""
    times = first + 7 + scale * np.cumsum([0, *np.resize(np.column_stack([UPTIMES, DOWNTIMES]).ravel(), 2 * count)])
    return [times[2 * k : 2 * k + 3].tolist() for k in range(count)]


def stops(*columns, **arguments):
    return [(*columns, at(failed), at(repaired)) for _, failed, repaired in history(**arguments)]


def refusal(tmp_path, text, **options):
    with pytest.raises(fr.ModelError) as raised:
        fit(tmp_path, text, **options)
    return raised.value


def test_a_fit_says_what_it_took_and_what_it_left(cli):
    options = ("fit", MODELS / "states.csv", "--exclude", "glue")
    result, text = cli(*options, "--json").json(), cli(*options).out
    assert result["filtered"] == [{"filter": "--exclude glue", "column": "alarm", "value": "glue", "rows": 17}]
    assert result["counted"] in text and "'Fault' in column 'state'" in result["counted"]
    assert "--exclude glue left out 'glue' (17) in column 'alarm'" in text and "working time is" in text
    assert fr.fit(MODELS / "states.csv").unused == ("alarm",)


def test_a_clean_log_gets_no_warning():
    assert fr.fit(MODELS / "stops.csv", only=["machine=filler"]).warnings == ()


def split(time):
    return f"{time:%d.%m.%Y}", f"{time:%H:%M}"


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("Kraj,Początek", lambda a, b: (b, a)),
        ("päivä,alku,pvm,loppu", lambda a, b: (*split(a), *split(b))),
        ("Datum,Zeit,Datum,Zeit", lambda a, b: (*split(a), *split(b))),
        ("date,start,end,Einddatum", lambda a, b: (*split(a), *split(b)[::-1])),
        ("Stopp,Laikas\n\nnuo,iki,kas", lambda a, b: (a, b, "Stop")),
    ],
)
def test_columns_of_times_are_known_by_their_cells(tmp_path, header, spell):
    result = fit(tmp_path, table(header, (spell(a, b) for a, b in stops(scale=40))), shifts="continuous")
    assert result.devices[0].mttr == 1200 and noted(result, "columns_by_cells")


def test_a_date_far_from_the_end_may_be_its_date(tmp_path):
    rows = ((*split(a), split(b)[1], "x", split(b)[0]) for a, b in stops(scale=40))
    (warning,) = noted(fit(tmp_path, table("date,start,end,note,valmis", rows), shifts="continuous"), "ends_undated")
    assert follow(tmp_path, warning, shifts=["continuous"]).devices[0].mttr == 1200


def test_a_log_without_a_header_is_refused(tmp_path):
    assert "row 1 has 'saw', '2027" in str(refusal(tmp_path, table("", stops("saw")).lstrip()))


def test_dates_with_hours_under_any_title(tmp_path):
    rows = [(f"{a:%Y-%m-%d}", (b - a).total_seconds() / 3600) for a, b in stops(scale=9)]
    assert fit(tmp_path, table("Fecha,Horas de paro", rows)).devices[0].mttr == approx(270)
    error = refusal(tmp_path, table("Fecha,Paro", rows))
    assert error.remedy == "name a column of durations with --duration Paro"
    assert "--duration-unit h" in refusal(tmp_path, table("Fecha,Paro", rows), duration="Paro").remedy


def states(name="A", **arguments):
    cycles = history(**arguments)
    return [row for a, b, c in cycles for row in ((name, "praca", at(a), at(b)), (name, "awaria", at(b), at(c)))]


@pytest.mark.parametrize("title", ["stan", "type", "statut machine"])
def test_rows_that_tile_the_time_are_states_under_any_title(tmp_path, title):
    error = refusal(tmp_path, table(f"x,{title},start,end", states()))
    assert f"column {title!r}" in error.cause
    assert figures(follow(tmp_path, error)) == approx((20, 300, 30))


@pytest.mark.parametrize("has_ends", [True, False])
def test_the_states_of_several_machines_are_told_apart_under_any_title(tmp_path, has_ends):
    rows = [row[: 3 + has_ends] for row in (*states("A"), *states("B", scale=0.5, count=40))]
    result = fit(tmp_path, table("zasób,stan,od" + ",do" * has_ends, rows), up="praca", down="awaria")
    assert [device.mttr for device in result.devices] == approx([30, 15], rel=0.02)


def test_stops_of_several_machines_under_an_unknown_title_are_remarked_on(tmp_path):
    result = fit(tmp_path, table("zasób,start,end", [*stops("A"), *stops("B", scale=0.5, count=40)]))
    assert [device.mttr for device in follow(tmp_path, noted(result, "pooled_devices")[0]).devices] == [30, 15]


def alarms(fault, message, count=1):
    """Each fault is followed by so many messages, which last nine minutes in all."""
    rows = []
    for _, failed, repaired in history():
        edges = [failed, *np.linspace(repaired, repaired + 9, count + 1)]
        rows += [(at(a), at(b), message if k else fault) for k, (a, b) in enumerate(pairwise(edges))]
    return rows


def test_short_runs_that_each_end_in_a_stop_may_be_states(tmp_path):
    rows = [row for k in range(20) for row in states(count=1, first=3000 * k)]
    warning = noted(fit(tmp_path, table("x,tila,start,end", rows), shifts=["continuous"]), "may_be_states")[0]
    assert figures(follow(tmp_path, warning)) == approx((20, 310, 20))


@pytest.mark.parametrize("words", [("Larm", "Kvitterad"), ("Critical", "Warning")])
@pytest.mark.parametrize("count", [1, 9])
def test_messages_among_alarms_are_remarked_on(tmp_path, words, count):
    warning = noted(fit(tmp_path, table("start,end,class", alarms(*words, count))), "may_be_states")[-1]
    assert figures(follow(tmp_path, warning)) == approx((20, 5690 / 19, 30))


def test_a_device_runs_between_its_alarms_even_if_their_states_are_named(tmp_path):
    result = fit(tmp_path, table("start,end,k", alarms("x", "y")), up="y", down="x")
    assert figures(result) == approx((20, 5690 / 19, 30))


def test_a_filter_that_chooses_among_stops_leaves_the_running_rows():
    glue = fr.fit(MODELS / "states.csv", by="alarm").devices[0].modes[0]
    assert figures(fr.fit(MODELS / "states.csv", only=["alarm=glue"])) == approx((17, glue.mtbf, glue.mttr))


def planned_and_not(planned, unplanned):
    rows = [row for a, b, c in history() for row in ((at(a + 9), at(a + 11), planned), (at(b), at(c), unplanned))]
    return table("start,end,type", rows)


@pytest.mark.parametrize(
    ("word", "planned", "unplanned"),
    [
        ("programada", "Parada programada", "Parada no programada"),
        ("geplant", "Geplant", "Nicht geplant"),
        ("planifié", "Arrêt planifié", "Arrêt non-planifié"),
        ("Плановый", "Плановый", "Не плановый"),
        ("planlı", "Planlı duruş", "Planlı olmayan duruş"),
    ],
)
def test_a_filter_keeps_the_value_that_denies_its_word(tmp_path, word, planned, unplanned):
    result = fit(tmp_path, planned_and_not(planned, unplanned), exclude=[word])
    assert [(each.value, each.rows) for each in result.filtered] == [(planned, 20)] and result.devices[0].mttr == 30


def test_an_unknown_denial_is_remarked_on(tmp_path):
    text = planned_and_not("beplan", "mhix beplan") + f"{at(7000)},{at(7005)},jam\n{at(7300)},{at(7305)},jam\n"
    (warning,) = noted(fit(tmp_path, text, exclude=["beplan"]), "filter_matches_more")
    assert follow(tmp_path, warning).devices[0].stops == 22


def test_a_value_that_another_denies_may_be_planned(tmp_path):
    (warning,) = noted(fit(tmp_path, planned_and_not("geplant", "ungeplant")), "planned_stops")
    assert follow(tmp_path, warning).devices[0].mttr == 30


def test_stops_at_the_same_time_every_day_may_be_planned(tmp_path):
    rows = [*stops("vika", scale=3), *(("tauko", at(1440 * day + 361), at(1440 * day + 363)) for day in range(13))]
    (warning,) = noted(fit(tmp_path, table("type,start,end", rows)), "planned_stops")
    assert follow(tmp_path, warning).devices[0].mttr == 90


@pytest.mark.parametrize("option", ["exclude", "up", "down"])
def test_a_word_that_matches_nothing_is_an_error_that_lists_the_values(tmp_path, option):
    error = refusal(tmp_path, planned_and_not("a b", "c"), **{option: ["d"]})
    assert error.remedy == "column 'type' has 'a b', 'c'"
