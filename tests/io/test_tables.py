import datetime
import zipfile

import openpyxl
import pandas as pd
import pytest
from pytest import approx

import fluidrel as fr
from tests.cases import MODELS

CLEAN = "name,Rate (1/min),MTBF (h),MTTR (min),buffer\nFüller,110.5,1.5,6,1200\nPacker,120,2,4.25,\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def load(tmp_path, content, suffix=".csv", **options):
    path = tmp_path / f"line{suffix}"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return fr.load(path, **options)


def warned(caplog, code):
    """The logged warnings that have this code."""
    return [record.warning for record in caplog.records if record.warning.code == code]


def workbook(tmp_path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "line.xlsx")
    return tmp_path / "line.xlsx"


def test_units_in_headers_are_converted(tmp_path):
    filler, packer = (
        fr.Device(name="Füller", rate=110.5, mtbf=90, mttr=6),
        fr.Device(name="Packer", rate=120, mtbf=120, mttr=4.25),
    )
    assert load(tmp_path, CLEAN) == fr.Line.series(filler, fr.Buffer(capacity=1200), packer, time_unit="min")


SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1200", "1.200"),
    "thousands commas": CLEAN.replace("1200", '"1,200"'),
    "thousands spaces": CLEAN.replace("1200", "1\u00a0200"),
    "separator line": "sep=;\n" + GERMAN,
    "title and empty rows": "Line 4, as built\n\n" + CLEAN.replace("\n", "\n,,,,\n\n"),
    "case and spaces": CLEAN.replace("name", " NAME ").replace("buffer", "Buffer ").replace(",1", ", 1"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "other names": CLEAN.replace(
        "name,Rate (1/min),MTBF (h),MTTR (min)", "Machine,speed bottles/min,mtbf_hours,MTTR [min]"
    ),
    "row of units": CLEAN.replace("Rate (1/min),MTBF (h),MTTR (min),buffer", "rate,mtbf,mttr,buffer\n,bpm,h,min,pcs"),
    "units in cells": CLEAN.replace("1.5", "90 min"),
    "totals": CLEAN + "Total,230.5,,,1200\n",
    "loose accent": CLEAN.replace("ü", "u\u0308"),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_files_as_people_save_them(tmp_path, content):
    assert load(tmp_path, content) == load(tmp_path, CLEAN)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_json_in_any_encoding(tmp_path, encoding):
    assert (
        load(tmp_path, '{"devices": [{"name": "Füller", "rate": 1}]}'.encode(encoding), ".json").devices[0].name
        == "Füller"
    )


@pytest.mark.parametrize(("name", "page"), [("Фасовка", "cp1251"), ("Zakręcarka główna", "cp1250")])
def test_a_guessed_code_page_is_reported(tmp_path, caplog, name, page):
    assert load(tmp_path, CLEAN.replace("Füller", name).encode(page)).devices[0].name == name
    assert f"read as {page}" in caplog.text


def test_a_workbook_with_notes_and_time_cells(tmp_path):
    rows = [
        ["Line 4"],
        [],
        [None, "Device", "Rate (1/min)", "MTBF (h)", "MTTR", "Buffer"],
        [None, "Füller", 110.5, "1.5", datetime.time(0, 6), 1200],
        [None, "Packer", 120, 2, datetime.timedelta(seconds=255)],
    ]
    assert fr.load(workbook(tmp_path, notes=[["about", "this"]], line=rows)) == load(tmp_path, CLEAN)
    with pytest.raises(fr.ModelError, match="'old', 'new'; choose one with --sheet"):
        fr.load(workbook(tmp_path, old=rows, new=rows))


def test_a_formula_without_a_value_is_not_taken_for_an_empty_cell(tmp_path):
    with pytest.raises(fr.ModelError, match="row 2, column 'mtbf'"):
        fr.load(workbook(tmp_path, line=[["name", "rate", "mtbf", "mttr"], ["a", 1, "=9*10", "=2*5"]]))


def test_cycle_times_and_rates_of_failure(tmp_path):
    line = load(
        tmp_path, "station,cycle time (s),failure rate (1/h),repair rate (per min)\na,30,0.5,0.1\n", time_unit="min"
    )
    assert (line.devices[0].rate, line.devices[0].failure_rate, line.devices[0].repair_rate) == approx(
        (2, 0.5 / 60, 0.1)
    )


def test_feeds_make_assemblies_merges_and_splits(tmp_path, caplog):
    head = "name,rate,mtbf,mttr,buffer,feeds,buffer name,buffer_mtbf,buffer_mttr\n"
    line = load(tmp_path, head + "a,1,,,5,c,belt,100,2\nb,1,,,,c,belt\nx,1,,,3,c\nc,2,,,4,d+e\nd,1\ne,1\n")
    assert [(b.upstream, b.downstream, b.mtbf) for b in line.buffers] == [
        (("a", "b"), ("c",), 100),
        (("x",), ("c",), None),
        (("c",), ("d", "e"), None),
    ]
    load(tmp_path, "name,rate,mtbf,mttr,buffer,feeds\na,1,,,5,c\nb,1,,,5,c\nc,1\n")
    assert warned(caplog, "assumed_assembly")


BAD = {
    "row 2, column 'buffer': '1,200' could be 1200 or 1.2": "name;rate;mtbf;mttr;buffer\na;1;9;1;1,200\nb;1;9;1;\n",
    "give --decimal point or --decimal comma": "name;rate;mtbf;mttr;buffer\na;1;9;1;1.200\nb;1;9;1;\n",
    "row 2 has more cells than the header": CLEAN.replace("1200", "1,200"),
    "row 3, column 'MTBF (h)': 'two' is not a number": CLEAN.replace(",2,", ",two,"),
    "row 2, column 'MTTR (min)': -6.0 is negative": CLEAN.replace(",6,", ",-6,"),
    "row 2, column 'MTTR (min)': is missing": CLEAN.replace(",6,", ",,"),
    "row 2, column 'buffer': is missing": CLEAN.replace("1200", ""),
    "column 'MTTR': has no unit though other columns do": CLEAN.replace("MTTR (min)", "MTTR"),
    "'h' is not a unit for rate": CLEAN.replace("(1/min)", "(h)"),
    "'1000/h' is not a unit for rate": CLEAN.replace("(1/min)", "(1000/h)"),
    "'cycles' is not a unit for mtbf": CLEAN.replace("(h)", "(cycles)"),
    "a buffer holds material": CLEAN.replace("buffer", "buffer (min)"),
    "did you mean 'mtbf'?": CLEAN.replace("MTBF", "MTFB"),
    "row 3, column 'name': 'füller' is a duplicate": CLEAN.replace("Packer", "füller"),
    "add a column 'count'": CLEAN.replace("Packer", "Füller"),
    "the same value in a column 'station'": CLEAN.replace("1200", ""),
    "machines in parallel share one buffer": "station,name,rate,buffer\n1,a,1,5\n1,b,1,6\n2,c,1,\n",
    "no column is called 'mttr'": "name,rate,availability\na,1,95\n",
    "does not say how long stops last": "name,rate,availability,mttr\na,1,95,\n",
    "0.9 stands beside 95": "name,rate,availability,mttr,buffer\na,1,95,1,5\nb,1,0.9,1,\n",
    "105% is too high": "name,rate,efficiency,mttr\na,1,105,1\n",
    "0.5 could be a share or a percentage": "name,rate,scrap\na,1,0.5\n",
    "1.5 is not a whole number": "name,rate,count\na,1,1.5\n",
    "could be a crew's name or a number of people": "name,rate,crew\na,1,2\n",
    "could be minutes or a minimum": "name,cycle_time_min,cycle_time_max\na,1,2\n",
    "no devices below the header": CLEAN.split("\n")[0],
    "limit of 5,000 devices": CLEAN + "x,1,1,1,1\n" * 5001,
    "line 3 has a byte that is not utf-8": CLEAN.encode().replace(b"Pa", b"P\xe4"),
}


@pytest.mark.parametrize(("message", "content"), BAD.items(), ids=BAD)
def test_nothing_is_misread_silently(tmp_path, message, content):
    with pytest.raises(fr.ModelError) as raised:
        load(tmp_path, content)
    assert message in str(raised.value)
    assert raised.value.code != "other" and raised.value.remedy


@pytest.mark.parametrize(
    ("content", "code", "path"),
    [
        (CLEAN.replace(",6,", ",-6,"), "negative", ("rows", 2, "MTTR (min)")),
        ("Line 4\n\n" + CLEAN.replace(",2,", ",two,"), "not_a_number", ("rows", 5, "MTBF (h)")),
        (CLEAN.replace("1200", "1,200"), "wrong_length", ("rows", 2)),
        (CLEAN.replace("MTBF", "MTFB"), "unknown_key", ("columns", "MTFB (h)")),
        ("name,rate\na,1\nb,1\n", "missing_column", ("columns", "buffer")),
        ("name,rate,Wear\na,1,often\n", "unknown_choice", ("rows", 2, "Wear")),
        ("name,rate,buffer,Buffer name\na,1,5\nb,1,5,a\nc,1\n", "duplicate", ("rows", 3, "Buffer name")),
    ],
)
def test_an_error_leads_to_the_row_and_column(tmp_path, content, code, path):
    with pytest.raises(fr.ModelError) as raised:
        load(tmp_path, content)
    assert (raised.value.code, raised.value.path) == (code, path)


def test_each_fault_of_a_json_file_has_the_models_path_and_the_files_name(tmp_path):
    with pytest.raises(fr.ModelError) as raised:
        load(tmp_path, '{"devices": [{"name": "a", "rate": -1}, {"name": "b", "rate": 0}]}', ".json")
    problems = raised.value.problems
    assert [(p.code, p.path) for p in problems] == [
        ("negative", ("devices", 0, "rate")),
        ("zero", ("devices", 1, "rate")),
    ]
    assert all(str(problem).startswith(f"{tmp_path / 'line.json'}: devices[") for problem in problems)


def test_an_option_settles_the_decimal_mark_and_the_table_is_saved_as_json(cli, tmp_path):
    (tmp_path / "t.csv").write_text("name;rate;mtbf;mttr;buffer\na;1;9;1;1,200\nb;1;9;1;\n")
    assert cli("convert", tmp_path / "t.csv", "--decimal", "comma", "-o", tmp_path / "t.json").status == 0
    assert fr.load(tmp_path / "t.json").buffers[0].capacity == 1.2
    assert fr.load(MODELS / "template.csv").devices[1].mtbf == 90


def test_a_workbook_that_unpacks_too_far_or_is_damaged_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", b" " * 21_000_000)
    with pytest.raises(fr.ModelError, match="unpacks to 21 MB"):
        fr.load(tmp_path / "big.xlsx")
    with pytest.raises(fr.ModelError, match="cannot be read"):
        load(tmp_path, b"PK\x03\x04 and no more", ".xlsx")


def test_a_formula_without_a_value_is_found_in_a_large_workbook(tmp_path):
    rows = [["name", "rate", "mtbf", "mttr"], ["a", 1, "=9*10", "=2*5"]]
    notes = [[f"{k:030000}"] for k in range(100)]
    with pytest.raises(fr.ModelError, match=r"row 2, column 'mtbf': the formula '=9\*10' has no stored value"):
        fr.load(workbook(tmp_path, line=rows, notes=notes))


def test_a_hidden_sheet_is_read_only_by_name(tmp_path):
    book = openpyxl.load_workbook(workbook(tmp_path, cover=[["Line 4"]], data=[["name", "rate"], ["a", 2]]))
    book["data"].sheet_state = "veryHidden"
    book.save(tmp_path / "line.xlsx")
    with pytest.raises(fr.ModelError, match=r"only a hidden sheet .* give --sheet data"):
        fr.load(tmp_path / "line.xlsx")
    assert fr.load(tmp_path / "line.xlsx", sheet="data").devices[0].rate == 2


def test_a_blank_that_makes_a_device_perfect_is_a_warning(tmp_path, caplog):
    load(tmp_path, CLEAN.replace("2,4.25", ","))
    assert "never failing, though others fail, since no failure is given: 'Packer'" in caplog.text


def test_a_markdown_table_and_a_dataframe(tmp_path):
    header, *rows = (f"| {row.replace(',', ' | ')} |\n" for row in CLEAN.splitlines())
    expected, frame = load(tmp_path, CLEAN), pd.read_csv(tmp_path / "line.csv")
    assert load(tmp_path, "".join(["```md\n", header, "|---|:--|--:|---|---|\n", *rows, "```"]), ".md") == expected
    for each in (frame, frame.convert_dtypes(), frame.set_index("name"), frame.set_index("name").rename_axis(None)):
        assert fr.load(each) == expected


@pytest.mark.parametrize(
    ("header", "cell", "keys"),
    [
        ("Availability (%)", "95", {"availability": 0.95}),
        ("efficiency_pct", "95", {"availability": 0.95}),
        ("Uptime %", "0.95", {"availability": 0.95}),
        ("availability", "95 %", {"availability": 0.95}),
        ("availability,Scrap (%)", "0.9,0.5", {"availability": 0.9, "scrap": 0.005}),
        ("availability,scrap_rate", "0.9,0.02", {"availability": 0.9, "scrap": 0.02}),
        ("mtbf,Yield", "9,98", {"mtbf": 9, "scrap": 0.02}),
        ("mtbf,No. of machines", "9,3", {"mtbf": 9, "count": 3}),
        ("mtbf,efficiency", "9,80", {"mtbf": 9}),
    ],
)
def test_shares_and_counts(tmp_path, caplog, header, cell, keys):
    (device,) = load(tmp_path, f"Equipment ID,cycle time,mttr,{header}\na,4,1,{cell}\n").devices
    assert device == fr.Device(name="a", rate=0.25, mttr=1, **keys)
    assert bool(warned(caplog, "columns_disagree")) == header.endswith("efficiency")


def test_a_workbooks_percentages_are_what_it_shows(tmp_path):
    book = openpyxl.load_workbook(workbook(tmp_path, line=[["name", "rate", "Scrap (%)"], ["a", 1, 0.02]]))
    book["line"]["C2"].number_format = "0.0%"
    book.save(tmp_path / "line.xlsx")
    assert fr.load(tmp_path / "line.xlsx").devices[0].scrap == 0.02


@pytest.mark.parametrize(
    ("header", "cells", "distribution"),
    [
        ("cycle time (s),cycle time sd", "40,10", fr.Gamma(mean=40, cv=0.25)),
        ("Processing time (ms),Std dev (s),Distribution", "40000,10,lognormal", fr.Lognormal(mean=40, cv=0.25)),
        ("rate (1/s),cv (%)", "0.025,25", fr.Gamma(mean=40, cv=0.25)),
        ("cycle_time_s,cycle_distribution", "40,Exponential", fr.Exponential(mean=40)),
        ("min cycle time (s),max cycle time (s)", "30,50", fr.Uniform(low=30, high=50)),
    ],
)
def test_a_cycles_spread_makes_a_line_of_parts(tmp_path, header, cells, distribution):
    line = load(tmp_path, f"name,{header}\na,{cells}\n")
    assert (line.devices[0].cycle_time, line.material, line.time_unit) == (distribution, "parts", "s")


def test_a_cycle_without_a_spread_stays_a_rate_in_a_flow(tmp_path):
    line = load(tmp_path, "name,cycle time,mtbf,mttr,cv,buffer\na,4,9,1,2,2.5\nb,5,9,1,2,\n")
    assert (line.format, line.material, [device.rate for device in line.devices]) == (1, "flow", [0.25, 0.2])


def test_crews_in_a_line_and_in_a_shop(cli, tmp_path):
    line = load(
        tmp_path, "name,rate,mtbf,mttr,buffer,crew,crew size\na,1,9,1,5,Fitters,2\nb,1,9,1,5\nc,1,9,1,,fitters\n"
    )
    assert line.crews == (fr.Crew(name="Fitters", size=2, devices=["a", "c"]),)
    assert fr.parse(cli("convert", tmp_path / "line.csv").json()) == line
    shop = load(tmp_path, "name,rate,mtbf,mttr,crew\na,1,9,1,Jo\nb,1,9,1,Jo\n")
    assert (shop.buffers, shop.crews[0].size) == ((), 1)


@pytest.mark.parametrize(
    ("first", "second", "crews"),
    [("Team A", "team a", 1), ("Team A", "Team-A.", 1), ("M&E 1", "ME1", 1), ("1.1", "11.", 2), ("A", "B", 2)],
)
def test_crews_that_are_spelt_almost_alike_are_queried(tmp_path, caplog, first, second, crews):
    line = load(tmp_path, f"name,rate,mtbf,mttr,crew\na,1,9,1,{first}\nb,1,9,1,{second}\n")
    assert len(line.crews) == crews
    assert [first in warning and second in warning for warning in warned(caplog, "assumed_one_crew")] == [True] * (
        2 - crews
    )


@pytest.mark.parametrize("buffers", [("", 7), (7, ""), (7, 7)])
def test_rows_of_one_station_work_in_parallel(tmp_path, buffers):
    text = "station,machine_id,rate,buffer\n10,cut,2,5\n20,old,0.8,{}\n20,new,1.2,{}\n30,pack,2,\n".format(*buffers)
    cut, old, new, pack = (line := load(tmp_path, text)).devices
    assert line == fr.Line.series(cut, fr.Buffer(capacity=5), [old, new], fr.Buffer(capacity=7), pack)
