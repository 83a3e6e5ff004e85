"""What users take away: tables, examples, pictures in a notebook, and completions."""

import csv
import os
import subprocess
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest

import fluidrel as fr
from tests.cases import MODELS, ROOT
from tests.running_lines import BOARDS, BOTTLES

CELL = MODELS / "welding_cell.json"
PAIR = MODELS / "bottling.json"
RUNS = {
    "solve": ([CELL], "summary", "capability"),
    "simulate": ([CELL, "--precision", 0.02, "--seed", 1, "--horizon", "8 h", "--shifts", 48], "summary", "shift.mean"),
    "sensitivity": ([PAIR], "parameters", "elasticity"),
    "sweep": ([PAIR, "table.capacity=0,100"], "points", "capability"),
    "what-if": ([PAIR, "filler.count=2"], "scenarios", "gain"),
    "compare": ([PAIR, MODELS / "equal_rates.json", "--precision", 0.02, "--seed", 1], "methods", "capability"),
    "optimize": ([PAIR, "--total-capacity", 500], "buffers", "previous_capacity"),
    "transient": ([PAIR, "--until", 60, "--steps", 3], "times", "table.mean_level"),
    "variability": ([PAIR], "summary", "variance_rate"),
    "fit": ([MODELS / "stops.csv", "--by", "reason"], "modes", "mttr_interval.low"),
}


def numbers(data):
    if isinstance(data, dict | list):
        return [x for item in (data.values() if isinstance(data, dict) else data) for x in numbers(item)]
    return [data] if isinstance(data, float) else []


@pytest.mark.parametrize("command", RUNS)
def test_csv_and_xlsx_hold_the_figures_of_the_json(cli, tmp_path, command):
    arguments, table, column = RUNS[command]
    printed = numbers(cli(command, *arguments, "--json", "-o", tmp_path / "out.csv").json())
    assert cli(command, *arguments, "-o", tmp_path / "out.XLSX").status == 0
    text = pd.read_csv(tmp_path / "out.csv", float_precision="round_trip")
    text = text[text["table"] == table] if "table" in text else text
    sheet = pd.read_excel(tmp_path / "out.XLSX", table, index_col=0 if table == "summary" else None)
    sheet = sheet.T if table == "summary" else sheet
    assert list(sheet[column]) == pytest.approx(list(text[column]), rel=1e-14)
    assert set(printed) >= set(text[column]) != set()
    assert cli(command, *arguments, "-o", tmp_path / "no" / "out.csv").status == 2


@pytest.mark.parametrize(
    ("line", "table", "name", "keys", "other"),
    [
        (BOARDS, "devices", "solder", ["reworked", "rework_queue"], None),
        (BOTTLES, "devices", "packer", ["off"], None),
        (BOTTLES, "buffers", "store", ["fill_rate", "mean_backlog"], "table"),
        (BOTTLES, "buffers", "tank", ["lost"], "store"),
    ],
)
def test_the_figures_of_a_running_line_are_exported_where_they_apply(tmp_path, line, table, name, keys, other):
    result = fr.simulate(line, 0.05, seed=1)
    result.to_csv(tmp_path / "out.csv", table)
    result.to_excel(tmp_path / "out.xlsx")
    figures = [getattr(getattr(result, table)[name], key) for key in keys]
    assert min(figures) > 0
    files = pd.read_csv(tmp_path / "out.csv", index_col=0), pd.read_excel(tmp_path / "out.xlsx", table, index_col=0)
    for frame in (result.to_frame(table), *files):
        assert list(frame.loc[name, keys]) == pytest.approx(figures)
        assert other is None or frame.loc[other, keys].isna().all()


def test_a_table_is_never_written_over_its_model(cli, tmp_path):
    path = tmp_path / "line.csv"
    assert cli("example", "template", "-o", path).status == 0
    for arguments in (["solve", path], ["what-if", PAIR, path], ["compare", PAIR, path], ["fit", path]):
        assert "is an input" in cli(*arguments, "-o", path).err
    assert path.read_bytes() == (MODELS / "template.csv").read_bytes()


def test_frames_are_indexed_by_name():
    result = fr.solve(fr.load(CELL))
    assert result.to_frame().equals(result.to_frame("devices"))
    assert result.to_frame("devices").loc["weld", "starved"] == result.devices["weld"].starved
    assert result.to_frame("crews")["busy"].to_dict() == {"fitters": result.crews["fitters"].busy}
    assert result.to_frame("summary").loc[0, "uncertainty"] == result.uncertainty
    assert fr.solve(fr.load(PAIR)).to_frame("pallets").empty
    with pytest.raises(fr.ModelError, match="did you mean 'buffers'"):
        result.to_frame("buffer")


@pytest.mark.parametrize("name", ["storage", "standby", "fluid", "time_reserve", "weaving_shop"])
def test_every_kind_has_tables(name, tmp_path):
    result = fr.solve(fr.example(name))
    result.to_excel(tmp_path / "r.xlsx")
    filled = [table for table in result.tables if not result.to_frame(table).empty]
    assert openpyxl.load_workbook(tmp_path / "r.xlsx").sheetnames == filled
    assert result.to_frame("summary").loc[0, "availability"] == result.availability


def test_names_stay_text(tmp_path):
    names = ["=1+1", "#N/A", "007", "bell\x07 填"]
    result = fr.solve(fr.Line(devices=[fr.Device(name=name, rate=1) for name in names]))
    result.to_excel(tmp_path / "r.xlsx")
    result.to_csv(tmp_path / "r.csv", "devices")
    cells = openpyxl.load_workbook(tmp_path / "r.xlsx")["devices"]["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(n.replace("\x07", r"\x07"), "s") for n in names]
    assert list(csv.reader((tmp_path / "r.csv").read_text(encoding="utf-8").splitlines()))[1][0] == "'=1+1"


def test_what_cannot_be_written_says_why(tmp_path, monkeypatch):
    swept = fr.sweep(fr.load(PAIR), {"table.capacity": [1, 2, float("nan"), float("-inf")]})
    swept.to_excel(tmp_path / "s.xlsx")
    assert pd.read_excel(tmp_path / "s.xlsx")["capability"].isna().tolist() == [False, False, True, True]
    monkeypatch.setattr("fluidrel.io.table_output._MOST_ROWS", 4)
    with pytest.raises(fr.ModelError, match="more than a sheet holds"):
        swept.to_excel(tmp_path / "s.xlsx")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(fr.ModelError, match="pip install pandas"):
        swept.to_frame()


def test_examples_are_the_files_of_models_and_an_edited_copy_is_kept(cli, tmp_path):
    assert all(fr.example().values())
    assert fr.example("template.csv") == fr.load(MODELS / "template.csv")
    assert fr.fit(fr.example("stops")).rows == 437
    assert cli("example", "bottling").out == PAIR.read_text()
    assert "did you mean 'bottling'" in cli("example", "botling").err
    assert [cli("example", "-o", tmp_path / "m").status for _ in range(2)] == [0, 0]
    assert {p.name: p.read_bytes() for p in (tmp_path / "m").iterdir()} == {
        p.name: p.read_bytes() for p in MODELS.iterdir()
    }
    (tmp_path / "m" / "template.csv").write_text("mine")
    assert cli("example", "-o", tmp_path / "m").status == 2
    assert (tmp_path / "m" / "template.csv").read_text() == "mine"


def test_the_wheel_has_the_examples(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path)
    code = "import fluidrel as fr; print(len(fr.example()), fr.example('stops'))"
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.stdout.strip() == f"{len(fr.example())} {tmp_path.resolve() / 'fluidrel' / 'models' / 'stops.csv'}"


def test_a_notebook_can_show_every_plot_without_pyplot():
    line, cell = fr.load(PAIR), fr.load(CELL)
    figures = {
        "plot_line": [line],
        "plot_devices": [fr.solve(line)],
        "plot_buffers": [fr.solve(line), line],
        "plot_resources": [fr.solve(cell), cell],
        "plot_improvements": [fr.sensitivity(line)],
        "plot_sweep": [fr.sweep(line, {"table.capacity": [1, 2]})],
        "plot_graph": [fr.markov_graph(line)],
        "plot_transient": [fr.transient(line, [1, 2])],
        "plot_fit": [fr.fit(fr.example("stops"))],
    }
    assert set(figures) == {name for name in fr.__all__ if name.startswith("plot_")}
    assert {getattr(fr, name)(*given)._repr_png_()[:4] for name, given in figures.items()} == {b"\x89PNG"}


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("wh", "what-if"),
        ("solve line.json --method de", "decomposition"),
        ("example merge", "merge_tree"),
        (f"solve '{PAIR}' --set table.cap", "table.capacity"),
    ],
)
def test_the_shell_completes(cli, monkeypatch, typed, offered):
    monkeypatch.setenv("_FLUIDREL_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", f"fluidrel {typed}")
    monkeypatch.setenv("COMP_CWORD", str(len(typed.replace(str(PAIR), "").split())))
    assert cli().out.split() == [offered]
