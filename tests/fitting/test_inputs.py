"""Made-up files in the shapes that plants export, with answers worked out from their rows. Times are in minutes."""

import shlex

import pytest
from pytest import approx

import fluidrel as fr
from tests.cases import ROOT
from tests.fitting.logs import figures, noted

INPUTS = ROOT / "tests" / "fitting" / "inputs"


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("state_intervals.csv", (), (7, 57.5, 5)),
        ("state_changes.csv", (), (7, 57.5, 5)),
        ("two_lines.csv", ("--only", "line=North"), (6, 95.4, 6.5)),
        ("touching_rows.csv", (), (6, 60, 20)),
        ("decimal_codes.csv", ("--exclude", "code=2"), (5, 61, 12)),
        ("stop_column.csv", ("--exclude", "starvation"), (3, 99, 6)),
        ("minute_stamps.csv", (), (10, (360 - 14.1) / 9, 1.65)),
        ("past_midnight.xlsx", (), (4, 80, 25)),
        ("date_only.csv", (), (6, None, 15)),
        ("date_only.csv", ("--shift", "06:00-22:00"), (6, (3 * 960 - 90) / 6, 15)),
    ],
)
def test_logs(cli, name, options, expected):
    result = cli("fit", INPUTS / name, *options, "--json").json()
    (device,) = result["devices"]
    assert (device["stops"], device["mtbf"], device["mttr"]) == approx(expected)
    assert result["rows"] == device["stops"] + result["merged"] + sum(result["dropped"].values())


END_DATE = '--date "Malfunct. start" --start "Start Malfn (T)" --end "Malfunction end" --shift continuous'


@pytest.mark.parametrize(
    ("command", "expected", "warned"),
    [
        ("running_rows.csv --state Condición --up TRABAJANDO --down PARO", (32, 92.5, 17.0), {"may_be_alarms"}),
        ("joins_late.csv", (34, 1690.6, 74.7), {"not_in_use"}),
        ("split_at_shifts.csv", (30, 3360.7, 618.8), set()),
        (f"end_date_column.csv {END_DATE}", (32, 9667.3, 801.4), set()),
        ("end_date_column.csv", (32, 9667.3, 801.4), set()),
        ("negated_word.csv --exclude Programada --shift continuous", (32, 253.2, 30.2), set()),
        ('state_header.csv --state "statut machine" --up fonctionne --down défaillance', (8, 57.5, 28.75), set()),
        ("state_header.csv --up fonctionne --down défaillance", (8, 57.5, 28.75), set()),
        ("alarm_list.csv --only class=Fault --shift continuous", (14, 573.8, 55.4), set()),
        ("alarm_list.csv", (14, 573.8, 55.4), set()),
        ("foreign_header.csv", (12, 239, 26.8), set()),
        ("dates_and_hours.csv", (12, None, 197.5), {"no_mtbf"}),
        ("hours_and_minutes.csv --shift continuous", (12, 582.6, 156.8), set()),
    ],
)
def test_logs_that_are_easy_to_misread(cli, command, expected, warned):
    name, *options = shlex.split(command)
    result = cli("fit", INPUTS / name, *options, "--json").json()
    device = result["devices"][0]
    assert (device["stops"], device["mtbf"], device["mttr"]) == approx(expected, abs=0.051)
    assert set(result["warning_codes"]) - {"few_stops", "uptime_not_exponential", "downtime_not_exponential"} == warned


def test_running_rows_in_an_unknown_language_are_refused_with_their_column(cli):
    done = cli("fit", INPUTS / "running_rows.csv", "--machine", "Equipo", "--start", "Desde", "--end", "Hasta")
    assert done.status == 2 and "--state 'Condición' --up TRABAJANDO --down PARO" in done.err


def test_production_runs_are_refused_with_the_sheets(cli):
    for options in ((), ("--sheet", "Runs")):
        done = cli("fit", INPUTS / "production_runs.xlsx", *options)
        assert done.status == 2 and "production runs" in done.err and "'Runs'" in done.err
        assert "'Downtime'" in done.err or options


def test_two_lines_are_kept_apart():
    result = fr.fit(INPUTS / "two_lines.csv")
    assert [device.name for device in result.devices] == ["North sealer", "South sealer"]
    assert figures(result) == approx((6, 95.4, 6.5))
    assert "--only line=North" in noted(result, "kept_apart")[0].remedy


def test_quiet_handovers_are_no_nights():
    kiln = fr.fit(INPUTS / "handover_gap.csv").devices[3]
    assert (kiln.name, round(kiln.mtbf, 1)) == ("kiln D", 200.6)


def test_the_1904_epoch():
    assert fr.fit(INPUTS / "epoch_1904.xlsx", shifts="Mon-Fri 06:00-22:00").devices[0].stops == 70


def test_one_stop_gives_no_mtbf():
    result = fr.fit(INPUTS / "one_stop.csv", shifts="continuous")
    assert [device.mtbf for device in result.devices] == [None, 55]
    assert noted(result, "no_mtbf") == ["lift: one stop gives no mtbf; use a longer log"]
    assert not any("--shift" in note for note in (*result.assumptions, *result.warnings))


@pytest.mark.parametrize(
    ("name", "means"),
    [
        ("merged_cells.xlsx", [90, 6, 90, 6]),
        ("availability_table.csv", [190, 10, 72, 8]),
        ("machine_id.csv", [200, 10, 150, 8]),
        ("fenced.csv", [200, 10, 150, 8]),
    ],
)
def test_tables(name, means):
    line = fr.load(INPUTS / name, time_unit="min")
    assert [
        distribution.mean for d in line.devices for distribution in (d.uptime_distribution, d.downtime_distribution)
    ] == approx(means)


def test_a_number_of_machines():
    line = fr.load(INPUTS / "parallel_count.csv")
    assert [device.count for device in line.devices] == [1, 4]
    assert fr.solve(line).capability == approx(0.970, abs=5e-4)
