"""Tables of lines with arrivals, demand, conveyors, schedules, rework and controls."""

import math
import re

import openpyxl
import pandas as pd
import pytest

import fluidrel as fr
from tests.cases import ROOT
from tests.io.test_tables import load, warned, workbook

BOARDS = """\
name,cycle time (s),cycle sd,cycle distribution,min cycle time (s),most likely cycle time (s),max cycle time (s),\
buffer,buffer name,travel time (s),input buffer,arrival interval (min),arrival distribution,arrival batch,\
rework (%),rework to,breaks,period (h),demand rate (1/h),backlog
place,,,,30,38,55,6,belt,90,unbounded,4,exponential,4,,,,,,
solder,40,,,,,,3,rack,,,,,,,,,,,
inspect,35,6,truncated normal,,,,20,store,,,,,,5,Solder,4 h - 4.5 h,8,45,yes
"""


def test_a_table_declares_all_that_a_line_of_parts_can_have(cli, tmp_path):
    orders = fr.Buffer(capacity="unbounded", arrivals=fr.Arrivals(interval=fr.Exponential(mean=240), batch=4))
    expected = fr.Line.series(
        orders,
        fr.Device(name="place", cycle_time=fr.Triangular(low=30, mode=38, high=55)),
        fr.Buffer(name="belt", capacity=6, travel_time=90),
        fr.Device(name="solder", rate=1 / 40),
        fr.Buffer(name="rack", capacity=3),
        fr.Device(name="inspect", cycle_time=fr.Normal(mean=35, sd=6), rework=fr.Rework(share=0.05, to="solder")),
        fr.Buffer(name="store", capacity=20, demand=fr.Demand(rate=45 / 3600, backlog=True)),
        schedules=[fr.Schedule(name="breaks", devices=["inspect"], period=28800, off=[[14400, 16200]])],
        time_unit="s",
    )
    assert load(tmp_path, BOARDS) == expected
    assert fr.parse(cli("convert", tmp_path / "line.csv").json()) == expected
    assert fr.load(pd.read_csv(tmp_path / "line.csv")) == expected
    assert load(tmp_path, BOARDS.replace(",", ";").replace(".", ",")) == expected
    assert fr.load(workbook(tmp_path, line=[row.split(",") for row in BOARDS.splitlines()])) == expected


def test_controls_are_numbered_and_their_levels_may_be_percentages(tmp_path):
    rows = [
        ["name", "rate", "buffer", "buffer name", "control buffer", "control at", "control until", "control speed"],
        ["rinser", 130, 600, "infeed", "Infeed", 1, "400", 0],
        ["filler", 110, 900, "table", "table", "90%", 600, "50%", "infeed", 0, 100, 0.25],
        ["packer", 125],
    ]
    rows[0] += [title.replace("control", "Control 2") for title in rows[0][4:]]
    book = openpyxl.load_workbook(workbook(tmp_path, line=rows))
    book["line"]["F2"].number_format = "0%"
    book.save(tmp_path / "line.xlsx")
    assert [[tuple(vars(c).values()) for c in d.controls] for d in fr.load(tmp_path / "line.xlsx").devices] == [
        [("infeed", 600, 400, 0)],
        [("table", 810, 600, 0.5), ("infeed", 0, 100, 0.25)],
        [],
    ]


@pytest.mark.parametrize("word", ["unbounded", "Unlimited", "inf", "∞"])
def test_a_capacity_may_be_unbounded(tmp_path, word):
    assert load(tmp_path, f"name,rate,buffer\na,1,{word}\nb,2,\n").buffers[0].capacity == math.inf


@pytest.mark.parametrize(
    ("header", "cells", "keys"),
    [
        ("arrival rate (1/h)", "30", {"rate": 0.5}),
        ("Interarrival time (s)", "90", {"interval": 1.5}),
        ("arrival rate (1/h),arrival distribution", "30,Poisson", {"interval": fr.Exponential(mean=2)}),
        ("time between arrivals (min),arrival cv", "2,0.5", {"interval": fr.Gamma(mean=2, cv=0.5)}),
        ("min arrival interval (min),max arrival interval (min)", "1,3", {"interval": fr.Uniform(low=1, high=3)}),
    ],
)
def test_arrivals_come_at_a_rate_or_an_interval(tmp_path, header, cells, keys):
    (buffer,) = load(tmp_path, f"name,rate (1/min),queue,{header}\na,1,5,{cells}\n").buffers
    assert buffer == fr.Buffer(name="B0", capacity=5, downstream=["a"], arrivals=fr.Arrivals(**keys))


def test_branches_share_a_source_and_a_store_by_name(tmp_path):
    head = "name,rate,input buffer,input buffer name,arrival rate,buffer,buffer name,feeds,demand interval\n"
    source, between, store = load(tmp_path, head + "a,1,5,yard,2,3,,b\nb,1,,,,9,store\nc,1,,,,,store,,4\n").buffers
    assert (source.downstream, between.name, store.upstream, store.demand.interval) == (("a",), "B1", ("b", "c"), 4)
    source, *_ = load(tmp_path, head + "a,1,5,yard,,3,,b\nb,1\nc,1,,yard,2\n").buffers
    assert (source.downstream, source.arrivals.rate) == (("a", "c"), 2)


@pytest.mark.parametrize(
    ("header", "cells", "keys"),
    [
        ("Working hours", "Mon-Fri 06:00-22:00; Sat 6-14", {"hours": ["Mon-Fri 06:00-22:00", "Sat 6-14"]}),
        ("Shifts", '"Mon,Wed 06:00-12:00, 12:30-22:00"', {"hours": ["Mon,Wed 06:00-12:00", "Mon,Wed 12:30-22:00"]}),
        ("breaks", '"09:00-09:15,12:00 – 12:30"', {"period": 1440, "off": [[540, 555], [720, 750]]}),
        ("breaks", "22:00-06:00", {"period": 1440, "off": [[0, 360], [1320, 1440]]}),
        ("breaks,period", "4:00-4:30,8 h", {"period": 480, "off": [[240, 270]]}),
        ("breaks,period", "2-2.25 h; 240 min to 4.5 h,8 h", {"period": 480, "off": [[120, 135], [240, 270]]}),
        ("breaks (min),period (h)", "0-10,8", {"period": 480, "off": [[0, 10]]}),
    ],
)
def test_rows_with_the_same_times_share_a_schedule(tmp_path, header, cells, keys):
    line = load(tmp_path, f"name,rate (1/min),buffer,{header}\na,1,5,{cells}\nb,1,,{cells}\n")
    assert line.schedules == (fr.Schedule(name="hours" if "hours" in keys else "breaks", **keys),)


def test_a_named_schedule_is_described_once_and_a_row_without_any_is_a_warning(tmp_path, caplog):
    table = "name,rate (1/h),buffer,schedule,hours,breaks\na,1,5,Days\nb,1,5,days,Mon-Fri 6-14,10:00-10:30\nc,1,,,{}\n"
    found = [(each.name, each.devices) for each in load(tmp_path, table.format("24/7")).schedules]
    assert found == [("days", ("a", "b")), ("days breaks", ("a", "b"))]
    assert not warned(caplog, "assumed_never_off")
    load(tmp_path, table.format(""))
    assert "'c'" in warned(caplog, "assumed_never_off")[0]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Demand (pcs/day),Hours,Shift,Breaks,Period", "460,7.5,A,2,Q3"),
        ("Rework (%),Backlog,Queue,Schedule", "3,120,14,weekly"),
        ("min cycle time (s),most likely cycle time (s),max cycle time (s),sd", "20,30,70,9"),
    ],
)
def test_columns_of_remarks_with_such_titles_change_nothing(tmp_path, caplog, header, cells):
    table = "name,cycle time (s),buffer,{0}\na,40,5,{1}\nb,30,,{1}\n"
    assert load(tmp_path, table.format(header, cells)) == load(tmp_path, table.format("", ""))
    (warning,) = warned(caplog, "ignored")
    assert ("'rework to'" in warning.remedy, "'demand rate'" in warning.remedy) == (
        "Rework" in header,
        "Demand" in header,
    )


def test_a_plain_normal_time_is_a_gamma_one_with_a_warning(tmp_path, caplog):
    line = load(tmp_path, "name,cycle time,sd,distribution\na,40,10,normal\n")
    assert line.devices[0].cycle_time == fr.Gamma(mean=40, cv=0.25)
    assert "'truncated normal'" in warned(caplog, "fitted_distribution")[0].remedy


CONTROL = "control buffer,control at,control until,control speed"


@pytest.mark.parametrize(
    ("header", "first", "second", "row", "column", "words"),
    [
        ("arrival rate,input buffer", "1,", ",", 2, "input buffer", "or 'unbounded'"),
        ("arrival rate,input buffer", "1,5", ",5", 3, "input buffer", "this row has none"),
        ("arrival rate,queue,arrival batch", "1,5,4", "", 2, "arrival rate", "parts or batches"),
        ("arrival interval,queue,arrival batch", "1,5,2.5", "", 2, "arrival batch", "not a whole number"),
        ("arrival rate,arrival interval,queue", "1,1,5", "", 2, "arrival interval", "keep one"),
        ("arrival interval,queue,arrival cv", "1,5,1e9", "", 2, "arrival cv", "outside"),
        ("demand rate", "1", "1", 2, "demand rate", "a final device"),
        ("demand rate", "", "1", 3, "buffer", "the store that customers take from"),
        ("travel time", "-3", "", 2, "travel time", "negative"),
        ("rework,rework to", "5%,b", "", 2, "rework to", "not upstream"),
        ("rework,rework to", "", "5%,", 3, "rework to", "an earlier one"),
        ("rework,rework to", "", ",a", 3, "rework", "as in '5%'"),
        ("rework,rework to", "", "0.5,a", 3, "rework", "a share or a percentage"),
        ("rework,rework to", "", "5%,z", 3, "rework to", "unknown device"),
        ("rework,rework to,material", "", "5%,a,flow", 3, "material", "write 'parts'"),
        (CONTROL, "B2,5,3,0", "", 2, "control buffer", "unknown buffer"),
        (CONTROL, "B1,6,3,0", "", 2, "control at", "at most 5"),
        (CONTROL, "B1,3,3,0", "", 2, "control until", "without end"),
        (CONTROL, "B1,5,,0", "", 2, "control until", "is missing"),
        (CONTROL, "B1,5,3,", "", 2, "control speed", "0 for a stop"),
        (CONTROL, "B1,5,3,80", "", 2, "control speed", "a rate or a percentage"),
        (CONTROL + ",material", "B1,5,3,0,parts", "", 2, "control buffer", "line of parts"),
        ("hours", "Mon-Fri 6-22", "", 2, "hours", "--time-unit"),
        ("breaks,period", "4-5,", "", 2, "period", "repeat"),
        ("breaks,period", "4-9,8", "", 2, "breaks", "past the end"),
        ("breaks,period", "0-8,8", "", 2, "breaks", "off all the time"),
        ("breaks,period", "4-5,8", "lunch,8", 3, "breaks", "cannot read 'lunch'"),
        ("breaks,period,schedule", "4-5,8,x", "5-6,8,x", 3, "breaks", "differs from row 2"),
        ("breaks,period,schedule", "4-5,8,x", ",,y", 3, "schedule", "no row says"),
        ("breaks,period,schedule", "4-5,8,b", "", 2, "schedule", "duplicate"),
    ],
)
def test_an_error_names_the_row_the_column_and_the_remedy(tmp_path, header, first, second, row, column, words):
    with pytest.raises(fr.ModelError) as raised:
        load(tmp_path, f"name,rate,buffer,{header}\na,1,5,{first}\nb,1,,{second}\n")
    assert raised.value.path == ("rows", row, column) and raised.value.remedy
    assert f"row {row}, column {column!r}" in str(raised.value) and words in str(raised.value)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("name,min cycle time,max cycle time,cycle distribution\na,1,3,triangular\n", "'most likely cycle time'"),
        ("name,min cycle time,max cycle time,cycle distribution\na,1,3,lognormal\n", "gives a uniform distribution"),
        ("name,ct,min ct,mode ct,max ct,ct dist\na,2,1,2,6,triangular\n", "column 'ct': .* whose mean is 3"),
        ("name,min ct,mode ct,max ct\na,1,4,3\n", "column 'mode ct': mode 4 is outside"),
        ("name,queue,arrival interval,distribution,cycle time\na,1,3,exponential,2\n", "which time it is of"),
        ("name,rate,buffer,demand rate,backlog\na,1,5,1,maybe\n", "column 'backlog': 'maybe' is not yes or no"),
        ("name,rate (1/h),hours\na,1,Mo-Fr 6-22\n", "column 'hours': cannot read"),
        ("name,rate (1/h),breaks\na,1,1:00-1:30 pm\n", "hours from 0 to 24"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, table, words):
    with pytest.raises(fr.ModelError, match=words):
        load(tmp_path, table)


def test_every_column_of_the_manuals_tables_is_used(tmp_path, caplog):
    page = (ROOT / "docs" / "reference" / "tables.md").read_text(encoding="utf-8")
    assert [load(tmp_path, table).format for table in re.findall(r"```text\n(.*?)```", page, re.DOTALL)] == [3, 3, 3]
    assert {record.warning.code for record in caplog.records} == {"assumed_no_failures"}
