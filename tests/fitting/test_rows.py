"""Which rows of a log are stops, and how long they are."""

import datetime
import re
import shlex

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

import fluidrel as fr
from tests.cases import MODELS
from tests.fitting.logs import MONDAY, at, figures, fit, noted, table

STARTS = [0, 65, 110, 205, 260]  # With stops of 5 minutes, the mtbf is 60.


def stops(header, *columns):
    rows = ((at(t), at(t + 5), *cells) for t, *cells in zip(STARTS, *columns, strict=True))
    return table(f"start,end,{header}", rows)


NOT_STOPS = {
    "production runs": table("batch,start,end,qty", ((k, at(100 * k), at(100 * k + 60), 500) for k in range(6))),
    "production runs and not": table("lot,start,end", ((k, at(1440 * k), at(1440 * k + 400)) for k in range(3))),
    "by the columns 'run start'": table("run start,run end", ((at(500 * k), at(500 * k + 60)) for k in range(6))),
    "cover 100% of the time": table("start,end", ((at(60 * k), at(60 * k + 60)) for k in range(6))),
    "looks like a period": table("start,end,downtime (min)", ((at(99 * k), at(99 * k + 70), k + 3) for k in range(6))),
    "with its total": table("time,downtime (min),units produced", ((at(60 * k), k + 3, 90) for k in range(9))),
    "column 'downtime_min'": table(
        "date,runtime_min,downtime_min", ((at(1440 * k).date(), 400, k + 3) for k in range(9))
    ),
    "like one stop": table("date,downtime (min),failures", ((at(1440 * k).date(), k + 30, 3) for k in range(9))),
    "each row looks like": table(
        "date,downtime (min),units produced", ((at(999 * k * k).date(), 9, 70) for k in range(9))
    ),
}


@pytest.mark.parametrize(("message", "text"), NOT_STOPS.items(), ids=NOT_STOPS)
def test_rows_that_are_not_stops_are_refused_without_a_useless_option(tmp_path, message, text):
    with pytest.raises(fr.ModelError, match=message) as raised:
        fit(tmp_path, text)
    assert raised.value.code == "not_stops" and " --" not in str(raised.value)


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("machine,downtime (min)\na,5\n", None),
        ("machine,wann,downtime (min)\na,2027-05-17 06:00,5\n", "--start"),
        ("machine,start\na,2027-05-17 06:00\n", None),
        ("start,bis\n2027-05-17 06:00,2027-05-17 06:05\n", "--end"),
        ("start,Dauer\n2027-05-17 06:00,5\n", "--duration"),
        ("time,state\n0,down\n5.5,up\n60,down\n", None),
        ("start,end\n06:00,06:05\n", None),
        ("Tag,start,end\n2027-05-17,06:00,06:05\n", "--date"),
        ("start,end\n2027-05-17,2027-05-18\n", None),
    ],
)
def test_an_error_suggests_only_an_option_that_can_work(tmp_path, text, option):
    with pytest.raises(fr.ModelError) as raised:
        fit(tmp_path, text)
    assert re.findall(r" (--[\w-]+)", str(raised.value)) == [option] * bool(option)


@pytest.mark.parametrize(
    ("content", "has_option"),
    [
        (b"name,rate (1/min),mtbf,mttr\nfiller,1,9,1\n", True),
        (b"name;rate\nfiller;1,200\n", True),
        ("name,rate\nFüller,1\n".encode() + b"P\xe4cker,1\n", True),
        (b"name,rate\nfiller,fast --really\n", False),
        (b"name,rate,scrap\nfiller,1,0.5\n", False),
    ],
)
def test_an_option_for_the_model_is_sent_to_convert(cli, tmp_path, content, has_option):
    (tmp_path / "t.csv").write_bytes(content)
    done = cli("fit", MODELS / "stops.csv", "--model", tmp_path / "t.csv", "-o", tmp_path / "m.json")
    assert (done.status, "`fluidrel convert`" in done.err) == (2, has_option)


@pytest.mark.parametrize(
    ("header", "usual", "marked"),
    [
        ("Bemerkung", "jam", "Planned_Maintenance"),
        ("is_planned", "False", "True"),
        ("Scheduled?", "", "x"),
        ("Unplanned", "Y", "N"),
        ("starved", 0, 1),
        ("what", "web break", "waiting for material"),
        ("note", "non-planned", "Lunch break"),
    ],
)
def test_planned_stops_are_remarked_on_with_a_filter_that_works(cli, tmp_path, header, usual, marked):
    result = fit(tmp_path, stops(header, [usual, marked, usual, usual, usual]))
    (warning,) = noted(result, "planned_stops")
    assert warning.path == ("rows", 3) and "1 rows, such as row 3" in warning
    options = shlex.split(warning.remedy)[-2:]
    again = cli("fit", tmp_path / "log.csv", *options, "--json").json()
    assert (again["devices"][0]["stops"], again["devices"][0]["mtbf"]) == (4, 80)
    assert "planned_stops" not in again["warning_codes"]


@pytest.mark.parametrize(
    ("cells", "exclude", "left"),
    [
        (["2", "2.0", "02", "4.2", "21"], "code=2", 2),
        (["2", "2.1", "3", "4.2", "21"], "2", 4),
        (["E1", "E1.2", "E1-3", "E12", "e1"], "E1", 3),
        (["jam", "label jam", "Jam ", "cut", "cut"], "code=jam", 3),
        (["jam", "label jam", "Jam ", "cut", "cut"], "jam", 2),
        (["planned stop", "unplanned", "not planned", "a", "b"], "code=planned", 4),
        (["a=b", "", "c", "c", "c"], "code=a=b", 4),
        (["a", "", "-", "c", "c"], "code=", 3),
    ],
)
def test_filters_match_whole_values_and_numbers_as_numbers(tmp_path, cells, exclude, left):
    assert fit(tmp_path, stops("code", cells), exclude=[exclude]).devices[0].stops == left


def test_a_word_excludes_by_a_flag_of_that_name(tmp_path):
    assert fit(tmp_path, stops("IsPlanned", "01010"), exclude=["planned"]).devices[0].stops == 3


def test_letters_that_could_be_flags_stay_apart(tmp_path):
    assert fit(tmp_path, stops("team", "XYXYX"), only=["team=Y"]).devices[0].stops == 2
    assert fit(tmp_path, stops("checked", "10101"), only=["checked=yes"]).devices[0].stops == 3


def test_only_takes_any_value_of_a_column_and_every_column(tmp_path):
    text = stops("code,team", "12312", "AAAAB")
    assert figures(fit(tmp_path, text, only=["code=1.0", "code=2", "team=a"])) == approx((3, 97.5, 5))
    with pytest.raises(fr.ModelError, match="no row has 'C' in column 'team'; it has 'A', 'B'"):
        fit(tmp_path, text, only=["team=C"])


@pytest.mark.parametrize("header", ["machine,Line ID", "equipment,plant", "machine_name,machine_id"])
def test_like_names_are_not_pooled(tmp_path, header):
    result = fit(tmp_path, stops(header, ["saw"] * 4 + ["drill"], "12121"))
    assert [(device.name, device.stops) for device in result.devices] == [("drill", 1), ("1 saw", 2), ("2 saw", 2)]


def test_like_names_in_several_areas_are_remarked_on(tmp_path):
    assert "--only area=A" in noted(fit(tmp_path, stops("machine,area", ["saw"] * 5, "ABABA")), "pooled_devices")[0]


@pytest.mark.parametrize(
    ("header", "cell", "options"),
    [
        ("duration_ms", 300000, {}),
        ("DurationMs", 300000, {}),
        ("elapsed", 300000, {"duration_unit": "ms"}),
        ("length", "300000 ms", {}),
        ("duration", "0h 4m 60s", {}),
        ("duration", "PT5M", {}),
        ("duration", "0h05", {}),
        ("duration", "0 h 05", {}),
        ("duration", "4min60s", {}),
        ("Standzeit (Minuten)", 5, {}),
        ("kesto", "5 min", {}),
        ("Stop time (min)", 5, {}),
        ("Repair time (min)", 5, {}),
    ],
)
@pytest.mark.parametrize("unix", [False, True])
def test_ways_to_give_a_length(tmp_path, header, cell, options, unix):
    times = [int(at(t).replace(tzinfo=datetime.UTC).timestamp()) * 1000 if unix else at(t) for t in STARTS]
    text = table(f"{'timestamp_ms' if unix else 'Fault start'},{header}", ((t, cell) for t in times))
    assert figures(fit(tmp_path, text, shifts="Mon 6-14", **options)) == approx((5, 60, 5))


@pytest.mark.parametrize(
    "header",
    [
        "Time Down,Time Up",
        "Down Time,Up Time",
        "Failure Date,Repair Date",
        "failure_time,repair_end",
        "started_at,closed_at",
    ],
)
def test_other_names_for_start_and_end(tmp_path, header):
    assert figures(fit(tmp_path, table(header, ((at(t), at(t + 5)) for t in STARTS)))) == (5, 60, 5)


@pytest.mark.parametrize(("cell", "minutes"), [("1h10", 70), ("2 h 30", 150), ("1 Std 5", 65), ("5min30", 5.5)])
def test_a_length_whose_last_unit_is_left_out(tmp_path, cell, minutes):
    assert fit(tmp_path, table("start,duration", ((at(9 * t), cell) for t in STARTS))).devices[0].mttr == minutes


def test_codes_that_may_be_states_are_remarked_on(tmp_path):
    (warning,) = noted(fit(tmp_path, stops("status", "13131")), "may_be_states")
    assert warning.cause == "every row was taken for a stop, though column 'status' has '1', '3'"


@pytest.mark.parametrize("end", ["", "open", "Ongoing", "9999-12-31 23:59:59", "1900-01-01 00:00:00", "NULL"])
def test_a_stop_that_is_still_open_ends_an_uptime_and_is_no_repair_time(tmp_path, end):
    result = fit(tmp_path, stops("reason", "aaaaa") + f"{at(275)},{end},a\n")
    assert (figures(result), result.dropped) == (approx((5, 50, 5)), {"still open": 1})


def test_the_time_after_a_stop_that_nobody_closed_is_not_uptime(tmp_path):
    result = fit(tmp_path, stops("reason", "aaaaa").replace(f",{at(115)}", ","))
    assert (figures(result), result.dropped) == (approx((4, 50, 5)), {"no end or duration": 1})


def test_a_long_open_stop_shows_in_the_observed_availability(tmp_path):
    rows = [(name, at(60 * k), at(60 * k + 3)) for name, count in (("a", 40), ("b", 100)) for k in range(count)]
    result = fit(tmp_path, table("machine,start,end", [*rows, ("a", at(2400), "")]))
    assert [warning.place for warning in noted(result, "availability_differs")] == ["a (95.00% against 38.36%)"]


def test_an_implausible_availability_is_remarked_on(tmp_path):
    result = fit(tmp_path, table("start,downtime (min)", ((at(t), 40) for t in STARTS)))
    assert noted(result, "implausible_availability")


@pytest.mark.parametrize("end", ["24:40", "24:40:00", "00:40", "1900-01-01 00:40:00", 1 + 40 / 1440])
def test_an_end_past_midnight(tmp_path, end):
    assert fit(tmp_path, f"date,start,end\n2027-05-17,22:00,22:10\n2027-05-17,23:30,{end}\n").devices[0].mttr == approx(
        40
    )


@pytest.mark.parametrize("header", ["start,end,duration (s)", "start,end,duration", "start,note,duration (s)"])
def test_short_stops_between_rounded_times_all_count(tmp_path, header):
    rng = np.random.default_rng(0)
    lengths = rng.integers(5, 100, 300)
    starts = np.cumsum(lengths + rng.integers(3, 400, 300)) - lengths
    rows = (("m", at(a // 60), at((a + n) // 60), n) for a, n in zip(starts, lengths, strict=True))
    count, mtbf, mttr = figures(fit(tmp_path, table(f"machine,{header}", rows), time_unit="s", shifts="continuous"))
    assert (count, mttr) == approx((300, lengths.mean()))
    assert mtbf == approx(np.mean(np.diff(starts) - lengths[:-1]), rel=0.005)


def test_durations_that_are_rounded_give_way_to_the_times(tmp_path):
    assert fit(tmp_path, stops("duration (h)", [0.08] * 5)).devices[0].mttr == 5


def test_rows_a_second_apart_touch(tmp_path):
    rows = [row for t in STARTS for row in ((at(t), at(t + 2 - 1 / 60)), (at(t + 2), at(t + 5)))]
    assert figures(fit(tmp_path, table("start,end", rows))) == approx((5, 60, 5), rel=0.005)


def test_dates_alone_take_days_off_and_planned_stops_from_the_hours(tmp_path):
    rows = [
        ("2027-05-21", 30, "jam"),
        ("2027-05-21", 60, "planned"),
        ("2027-05-22", 9, "jam"),
        ("2027-05-25", 10, "jam"),
    ]
    result = fit(tmp_path, table("Date,Minutes,Reason", rows), shifts="Mon-Fri 6-14", exclude=["planned"])
    assert figures(result) == approx((2, (3 * 480 - 100) / 2, 20))
    with pytest.raises(fr.ModelError, match="add up to more than the hours"):
        fit(tmp_path, table("Date,Hours,Reason", rows), shifts="Mon-Fri 6-14")


def test_a_workbook_with_merged_cells_and_a_hidden_copy(tmp_path, caplog):
    book = openpyxl.Workbook()
    book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    sheet = book.active
    sheet.append(["Machine", "Date", "Start", "End"])
    for row in ((20, 20.5), (22, 22.5), (23.75, 24.25)):
        sheet.append(["saw", MONDAY, *(hours / 24 for hours in row)])
        for cell in sheet[sheet.max_row][2:]:
            cell.number_format = "hh:mm"
    for span in ("A2:A4", "B2:B4"):
        sheet.merge_cells(span)
    book.copy_worksheet(sheet).sheet_state = "hidden"
    book.save(tmp_path / "log.xlsx")
    assert figures(fr.fit(tmp_path / "log.xlsx")) == approx((3, 82.5, 30))
    assert "hidden 'Sheet Copy'" in caplog.text
    sheet["D3"] = "=C3+0.01"
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(fr.ModelError, match=r"row 3, column 'End': the formula .* has no stored value"):
        fr.fit(tmp_path / "log.xlsx")


def test_a_dataframe_is_read_like_its_file():
    expected = fr.fit(MODELS / "stops.csv", exclude=["planned"]).devices
    typed = pd.read_csv(MODELS / "stops.csv", parse_dates=["start", "end"], dtype={"machine": "category"})
    spans = typed.assign(duration=typed.end - typed.start).drop(columns="end")
    zoned = spans.assign(start=spans.start.dt.tz_localize("Europe/Rome")).set_index("start").rename_axis(None)
    for frame in (pd.read_csv(MODELS / "stops.csv"), typed.convert_dtypes(), spans.set_index("start"), zoned):
        assert fr.fit(frame, exclude=["planned"]).devices == expected
    with pytest.raises(fr.ModelError, match="the DataFrame, with its header as row 1: row 2, column 'end'"):
        fr.fit(typed.astype({"end": object}).assign(end=["soon", *typed.end[1:]]))
