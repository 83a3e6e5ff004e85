import copy
import json
import pickle

import jsonschema
import pytest
from pytest import approx

import fluidrel as fr
from tests.cases import MODELS, cases

GOOD = json.loads((MODELS / "bottling.json").read_text())


def changed(path, value):
    data = place = copy.deepcopy(GOOD)
    *steps, last = path
    for step in steps:
        place = place[step]
    place[last] = value
    return data


LOOP = {"name": "back", "capacity": 1, "upstream": ["packer"], "downstream": ["filler"]}
BAD = [
    (("devices", 0, "rate"), -1, "devices['filler'].rate: -1 is negative"),
    (("devices", 0, "mtbf"), float("nan"), "devices['filler'].mtbf: NaN"),
    (("devices", 0, "mtbf"), True, "True is not a number"),
    (("devices", 0, "mtbf"), "3/h", "'3/h' is not a duration"),
    (("devices", 0, "mtbff"), 3, "unknown key 'mtbff'; did you mean 'mtbf'?"),
    (("devices", 0, "mttr"), None, "mtbf 95.0 has no repair"),
    (("devices", 0, "failure_rate"), 0.1, "failure_rate and mtbf say the same thing"),
    (("devices", 0, "wear"), "tme", "did you mean 'time'?"),
    (("devices", 0, "downtime"), {"dist": "weibul"}, "did you mean 'weibull'?"),
    (("devices", 1, "name"), "filler", "duplicate name 'filler'"),
    (("buffers", 0, "upstream"), ["filer"], "unknown device 'filer'; did you mean 'filler'?"),
    (("devices", 0, "rate"), float("inf"), "devices['filler'].rate: inf is infinite"),
    (("buffers", 0, "ratios"), {"capper": 2}, "'capper', which is not attached"),
    (("buffers",), [*GOOD["buffers"], LOOP], "a loop runs through 'filler'"),
    (("devices",), [*GOOD["devices"], {"name": "spare", "rate": 1}], "not connected"),
    (("devices",), [], "devices: is empty"),
    (("devices",), [{"name": str(k), "rate": 1} for k in range(5001)], "limit of 5,000"),
    (("time_unit",), None, "'300/h' has a unit but the model has none"),
    (("format",), 4, "newer than this release reads"),
    (("kind",), "lines", "did you mean 'line'?"),
    (("name",), json.loads("[" * 40 + "]" * 40), "nested deeper"),
]


@pytest.mark.parametrize(("path", "value", "message"), BAD, ids=[message for _, _, message in BAD])
def test_bad_input_names_its_cause_and_exits_with_2(cli, tmp_path, path, value, message):
    (tmp_path / "m.json").write_text(json.dumps(changed(path, value)))
    done = cli("solve", tmp_path / "m.json")
    assert (done.status, done.out) == (2, "")
    assert message in done.err


FILES = {
    b"": "empty",
    b'{"devices": [': "broken JSON at line 1",
    b"[" * 100_000: "nested deeper",
    b'{"name": "a", "name": "b"}': "stands twice",
    b"[]": "a model is an object",
    b" " * 20_000_001: "limit of 20 MB",
}


@pytest.mark.parametrize(("content", "message"), FILES.items(), ids=range(len(FILES)))
def test_broken_files(cli, tmp_path, content, message):
    (tmp_path / "m.json").write_bytes(content)
    done = cli("solve", tmp_path / "m.json")
    assert done.status == 2
    assert message in done.err


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"states": {"a": 1, "b": 2}}, "never reach each other"),
        ({"states": {"a": 1, "b": 0}, "transitions": [{"source": "a", "target": "b", "rate": 1}]}, "makes nothing"),
        (
            {"rate": 1, "mtbf": 1, "downtime": {"dist": "hyperexponential", "means": [1, 2], "weights": [0.5, 0.6]}},
            "sum to 1.1",
        ),
        (
            {
                "rate": 1,
                "mtbf": 1,
                "downtime": {"dist": "phase_type", "initial": [1, 0], "generator": [[-1, 1], [1, -1]]},
            },
            "never ends",
        ),
    ],
)
def test_classes_raise_model_errors_too(keys, message):
    with pytest.raises(fr.ModelError, match=message):
        fr.Device(name="x", **keys)


def test_units_are_converted_and_kept_as_typed(tmp_path):
    device = fr.Device(name="a", rate="300/h", mtbf="2 h", downtime={"dist": "erlang", "mean": "30 s", "shape": 2})
    line = fr.Line.series(device, time_unit="min")
    assert (line.devices[0].rate, line.devices[0].mtbf, line.devices[0].downtime.mean) == approx((5, 120, 0.5))
    assert line.replace(time_unit="h").devices[0].rate == 300
    assert line.to_dict()["devices"][0]["rate"] == "300/h"
    assert pickle.loads(pickle.dumps(line)) == line


def test_every_kind_of_model_survives_saving(tmp_path):
    models = [fr.parse(case["model"]) for name in ("exact", "published") for case in cases(name)]
    for model in models + [fr.load(path) for path in MODELS.glob("*.json")]:
        fr.save(model, tmp_path / "m.json")
        assert fr.load(tmp_path / "m.json") == model
        assert hash(fr.load(tmp_path / "m.json")) == hash(model)


def test_models_cannot_change_and_copies_are_checked():
    line = fr.parse(GOOD)
    with pytest.raises(ValueError, match="frozen"):
        line.devices[0].rate = 1
    with pytest.raises(TypeError):
        line.buffers[0].ratios["packer"] = 1
    with pytest.raises(fr.ModelError, match="not connected"):
        line.model_copy(update={"devices": (*line.devices, fr.Device(name="spare", rate=1))})


def test_series_names_buffers_and_refuses_a_missing_one():
    a, b, c = (fr.Device(name=name, rate=1) for name in ("a", "B1", "c"))
    line = fr.Line.series(a, fr.Buffer(capacity=1), [b, c])
    assert (line.buffers[0].name, line.buffers[0].downstream) == ("B1'", ("B1", "c"))
    with pytest.raises(fr.ModelError, match="put a Buffer between"):
        fr.Line.series(a, b, c)


def test_the_schema_lists_the_keys(cli):
    schema = cli("schema").json()
    assert {"mtbf", "failure_modes", "states", "wear"} <= schema["$defs"]["Device"]["properties"].keys()
    assert len(schema["anyOf"]) == 6


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.json")), ids=lambda path: path.stem)
def test_the_schema_and_the_reader_agree_on_schema_and_kind_keys(path):
    data = json.loads(path.read_bytes()) | {"$schema": "fluidrel.schema.json"}
    model = fr.parse(data)
    assert model == fr.load(path)
    nameless = {key: item for key, item in data.items() if key != "kind"}
    for schema in (fr.schema(), fr.schema(model.kind)):
        validator = jsonschema.Draft202012Validator(schema)
        assert (validator.is_valid(data), validator.is_valid(nameless)) == (True, model.kind == "line")


def test_the_schema_wants_a_distribution_to_say_which_it_is():
    validator = jsonschema.Draft202012Validator(fr.schema())
    for distribution, valid in (({"shape": 2, "mean": 1}, False), ({"dist": "erlang", "shape": 2, "mean": 1}, True)):
        assert validator.is_valid({"devices": [{"name": "a", "rate": 1, "mtbf": 9, "downtime": distribution}]}) == valid
    assert ">>>" not in json.dumps(fr.schema())


@pytest.mark.parametrize(
    "data",
    [
        {"name": "a\ud800", "devices": [{"name": "a", "rate": 1}]},
        {"devices": [{"name": "a\udc00", "rate": 1}]},
        {"devices": [{"name": "a", "states": {"\ud800": 1}}]},
    ],
)
def test_half_a_character_in_a_name_is_refused(data):
    with pytest.raises(fr.ModelError, match="retype it"):
        fr.parse(data)
