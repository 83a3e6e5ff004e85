"""The workbench's server and tasks, without a browser."""

import asyncio
import base64
import http.client
import json
import socket
from urllib.parse import urlsplit

import openpyxl
import pytest

import fluidrel as fr
from fluidrel.app.pool import Pool
from fluidrel.app.tasks import TASKS
from fluidrel.app.worker import perform
from fluidrel.support.limits import MAX_MODEL_BYTES
from fluidrel.support.progress import announce
from tests.app.workbench import running
from tests.cases import MODELS

BOTTLING = fr.example("bottling").to_dict()


@pytest.fixture(scope="module")
def app():
    pytest.importorskip("uvicorn", reason="the 'app' extra is not installed")
    with running(MODELS / "bottling.json") as process:
        yield urlsplit(process.address)
    assert (process.returncode, process.said.count("\n")) == (130, 1), process.said


def ask(app, path, body=None, **headers):
    connection = http.client.HTTPConnection(app.hostname, app.port, timeout=120)
    connection.request(
        "GET" if body is None else "POST", path, body, {k.replace("_", "-"): v for k, v in headers.items()}
    )
    return connection.getresponse()


@pytest.fixture
def task(tmp_path):
    """Run a task in this process, and return its last line."""

    def call(task, content=b"", /, **arguments):
        lines = []
        (tmp_path / "request").write_bytes(json.dumps(arguments).encode() + b"\n" + content)
        perform(task, str(tmp_path), lambda line: lines.append(json.loads(json.dumps(line, allow_nan=False))))
        return lines[-1]

    return call


def test_the_printed_address_is_on_loopback_and_serves_the_model(app):
    assert app.hostname == "127.0.0.1"
    assert json.load(ask(app, app.path + "start"))["model"] == BOTTLING
    assert "default-src 'self'" in ask(app, app.path).headers["content-security-policy"]


@pytest.mark.parametrize(("path", "body"), [("", None), ("main.js", None), ("start", None), ("tasks/solve", "{}")])
def test_every_path_needs_the_token_the_host_and_the_origin(app, path, body):
    own = app.path + path
    assert ask(app, own, body, Origin=f"http://{app.netloc}").status == 200
    assert ask(app, own, body, Host=f"localhost:{app.port}").status == 200
    refused = [ask(app, f"/{path}", body), ask(app, f"{app.path[:-2]}/{path}", body), ask(app, f"/%C3%A9/{path}", body)]
    refused += [ask(app, own, body, Host=host) for host in (f"plant.example:{app.port}", "127.0.0.1")]
    refused += [ask(app, own, body, Origin=origin) for origin in ("http://plant.example", "null", "http://127.0.0.1")]
    assert {response.status for response in refused} == {403}


def test_only_the_pages_own_files_are_served(app):
    assert {ask(app, app.path + path).status for path in ("../server.py", "%2e%2e/server.py")} == {404}


def test_a_request_past_the_limit_is_refused_unread(app):
    response = ask(app, app.path + "tasks/load", "", Content_Length=str(2 * MAX_MODEL_BYTES))
    assert response.status == 413
    (problem,) = json.load(response)["problems"]
    assert (problem["code"], "limit of 20 MB" in problem["text"]) == ("too_large", True)


def test_a_port_in_use_and_a_bad_model_are_plain_errors(app, cli, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = cli("app", "--no-browser", "--port", taken.getsockname()[1])
    assert (done.status, "choose another" in done.err) == (2, True)
    assert "from 0 to 65,535" in cli("app", "--port", 70000).err
    assert "cannot read" in cli("app", tmp_path / "none.json").err


def test_stopping_at_any_moment_leaves_no_process_and_no_complaint(monkeypatch, caplog):
    started, start = [], asyncio.create_subprocess_exec

    async def noted(*arguments, **keywords):
        started.append(await start(*arguments, **keywords))
        return started[-1]

    async def stop_after(turns):
        pool = Pool()
        pool.restock()
        work = asyncio.create_task(pool.run("warm_up", "", None))
        for _ in range(turns):
            await asyncio.sleep(0)
        await pool.close()
        assert b"was stopped" in await work

    monkeypatch.setattr(asyncio, "create_subprocess_exec", noted)
    for turns in range(12):
        asyncio.run(stop_after(turns))
    assert (len(started), [each for each in started if each.returncode is None], caplog.text) == (24, [], "")


def test_without_the_extra_the_error_names_it(cli, monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    assert "'app' extra" in cli("app").err


def test_a_task_reads_only_the_bytes_that_it_is_handed(task, tmp_path):
    fr.save(fr.example("bottling"), tmp_path / "mine.json")
    assert "the file is empty" in task("load", file=str(tmp_path / "mine.json"), options={})["problems"][0]["text"]
    assert "unknown example" in task("example", name=str(tmp_path / "mine.json"))["problems"][0]["text"]
    assert "unknown task" in task("save")["problems"][0]["text"]


@pytest.mark.parametrize("name", ["bottling", "storage", "standby", "fluid", "by availability"])
def test_every_kind_is_solved_and_an_improvement_gains_what_was_said(task, name):
    a, b = (fr.Device(name=n, cycle_time=fr.Exponential(mean=1), availability=0.9, mttr=5) for n in "AB")
    model = fr.Line.series(a, fr.Buffer(capacity=0), b) if name == "by availability" else fr.example(name)
    assert task("solve", model=model.to_dict())["answer"]["headline"] == fr.solve(model)._headline()
    for each in task("sensitivity", model=model.to_dict())["answer"]["improvements"]:
        assert each["text"].startswith(each["action"] + ": ")
        better = task("improve", model=model.to_dict(), parameter=each["parameter"], change=each["change"])
        found = fr.what_if(model, {"better": fr.parse(better["answer"]["model"])}).scenarios["better"]
        assert found.gain == pytest.approx(each["gain"])


def test_an_unbounded_buffer_has_no_share_and_sends_no_infinity(task):
    queue = fr.Buffer(name="queue", capacity="unbounded", arrivals=fr.Arrivals(rate=0.5))
    model = fr.Line.series(queue, fr.Device(name="press", rate=1, mtbf=90, mttr=10)).to_dict()
    figures = task("solve", model=model)["answer"]["buffers"]["queue"]
    assert (figures["share"], figures["lost"]) == (None, 0)
    assert task("start_up", model=model)["answer"]["course"]["mean_level"]["queue"][-1] > 0
    changed = task("improve", model=model, parameter="press.rate", change=0.1)["answer"]["model"]
    assert changed["buffers"][0]["capacity"] == "unbounded"


def test_studies_leave_an_unbounded_queue_so_and_name_it_as_the_limit(task):
    queue = fr.Buffer(name="queue", capacity="unbounded", arrivals=fr.Arrivals(rate=0.5))
    model = fr.Line.series(queue, fr.Device(name="press", rate=1, mtbf=90, mttr=10)).to_dict()
    assert task("sensitivity", model=model)["answer"]["figure"] == "lead_time"
    answer = task("sensitivity", model=model, figure="throughput")["answer"]
    assert (answer["bottleneck"], answer["limited_by"]) == (None, "queue") and "--" not in answer["warnings"][0]
    model["buffers"].append({"name": "store", "capacity": 1, "upstream": ["press"], "demand": {"rate": 0.7}})
    sizes = task("optimize", model=model, options={"total_capacity": 5})["answer"]["capacities"]
    assert sizes["queue"] == "unbounded"


def test_a_log_that_does_not_suit_the_line_is_still_shown(task):
    model = {"time_unit": "h", "devices": [{"name": "press", "rate": 1}]}
    answer = task("fit", (MODELS / "stops.csv").read_bytes(), file="a.csv", options={}, model=model)["answer"]
    assert ("rename them" in answer["refusal"], answer["tables"][0][0][2], "model" in answer) == (
        True,
        "mtbf (h)",
        False,
    )


def test_the_workbook_has_the_figures(task, tmp_path):
    answer = task("download", model=BOTTLING, what="workbook")["answer"]
    (tmp_path / "got.xlsx").write_bytes(base64.b64decode(answer["content"]))
    summary = dict(openpyxl.load_workbook(tmp_path / "got.xlsx")["summary"].values)
    assert summary["capability"] == pytest.approx(fr.solve(fr.example("bottling")).capability)


@pytest.mark.parametrize("name", ["A", "it's: a['b'].rate", "é\n" * 50])
@pytest.mark.parametrize(
    ("keys", "path"),
    [
        ({"rate": -1}, ["rate"]),
        ({"rate": None}, ["rate"]),
        ({"rate": "5/h"}, ["rate"]),
        ({"mtbf": 5}, ["mtbf"]),
        ({"availability": 95, "mttr": 1}, ["availability"]),
        ({"mtbf": 5, "downtime": {"dist": "gamma", "mean": 1}}, ["downtime", "cv"]),
        ({"mtbf": 5, "downtime": {"dist": "empirical", "samples": [1, "x"]}}, ["downtime", "samples", 1]),
        ({"failure_modes": [{"name": "jam", "mtbf": 1, "mttr": 0}]}, ["failure_modes", 0, "mttr"]),
        ({"mtbf": 5, "downtime": {"dist": "gama"}}, ["downtime"]),
        ({"rate": None, "states": {"a.b": "x", "a": 1}}, ["states", "a.b"]),
    ],
)
def test_an_error_finds_its_field(task, name, keys, path):
    model = {"devices": [{"name": "first", "rate": 1}, {"name": name, "rate": 1} | keys]}
    assert [problem["paths"] for problem in task("solve", model=model)["problems"]] == [[["devices", 1, *path]]]


def test_an_error_of_the_whole_line_finds_the_parts_that_it_names(task):
    model = BOTTLING | {"devices": [*BOTTLING["devices"], {"name": "loose", "rate": 1}]}
    assert task("solve", model=model)["problems"][0]["paths"] == [["devices", 2]]


def test_a_name_in_a_list_is_shown_at_the_list_with_its_code(task):
    model = BOTTLING | {"buffers": [BOTTLING["buffers"][0] | {"upstream": ["filer"], "ratios": None}]}
    assert task("solve", model=model)["problems"] == [
        {
            "text": "buffers['table'].upstream: unknown device 'filer'; did you mean 'filler'?",
            "message": "unknown device 'filer'; did you mean 'filler'?",
            "code": "unknown_name",
            "paths": [["buffers", 0, "upstream"]],
            "options": ["buffers"],
        }
    ]


def test_only_the_first_problems_are_listed_and_an_argument_is_no_field(task):
    problems = task("solve", model={"devices": [{"name": f"M{k}", "rate": -1} for k in range(11)]})["problems"]
    assert [each["paths"] for each in problems] == [*([["devices", k, "rate"]] for k in range(8)), []]
    assert problems[-1]["text"] == "and 3 more problems"
    assert task("simulate", model=BOTTLING, precision=3)["problems"][0]["paths"] == []


@pytest.mark.parametrize(("given", "shown"), [("my line.csv", "my line.csv"), ("C:/a/b?.csv", "C__a_b_.csv")])
def test_an_upload_is_called_by_its_own_name_and_says_which_option_would_help(task, given, shown):
    (problem,) = task("load", b'name,rate,mtbf,mttr\npress,"1,200",90,10\n', file=given, options={})["problems"]
    assert problem["text"].startswith(f"{shown}: row 2, ")
    assert (problem["code"], "decimal" in problem["options"]) == ("ambiguous", True)


def test_a_warning_about_a_log_says_which_option_would_help(task):
    answer = task("fit", (MODELS / "stops.csv").read_bytes(), file="a.csv", options={}, model=BOTTLING)["answer"]
    assert "exclude" in answer["options"]


@pytest.mark.parametrize("name", ["bottling", "conwip", "storage", "time_reserve", "standby", "fluid"])
def test_cards_and_tables_come_with_keys(task, name):
    answer = task("solve", model=fr.example(name).to_dict())["answer"]
    rows = dict(answer["headline"])
    assert answer["method"] == rows.pop("method")
    first = answer["cards"][0]
    assert first["key"] == ("capability" if "capability" in rows else None)
    assert {card["key"] or card["title"]: card["text"] for card in answer["cards"]} == rows
    titles = {"device": "devices", "buffer": "buffers", "crew": "crews", "pallets": "pallets"}
    assert answer["table_keys"] == [titles.get(table[0][0]) for table in answer["tables"]]


def test_a_notice_says_whether_it_is_about_compiling(monkeypatch):
    def wait(job):
        announce("Compiling the solver.", compiling=True)
        announce("Still solving.")
        return {}

    lines = []
    monkeypatch.setitem(TASKS, "wait", wait)
    perform("wait", "", lines.append)
    assert lines[:2] == [
        {"notice": "Compiling the solver.", "compiling": True},
        {"notice": "Still solving.", "compiling": False},
    ]


def test_the_advice_to_confirm_names_no_flag(task):
    line = fr.example("merge_tree")
    even = line.with_values({"printer.rate": "+10%", "moulder A.rate": "-0.8%"})
    models = [["base", line.to_dict()], ["even", even.to_dict()]]
    (warning,) = task("compare", models=models)["answer"]["warnings"]
    assert warning.endswith("can resolve; confirm by simulation")
