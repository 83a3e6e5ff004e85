"""What a release had keeps working. Each folder of released/ records one, and is never edited.

`surface.txt` has a line for each name, attribute, argument, flag and JSON key. `files/` has models as the release
saved them, and `figures.json` the capability that it found for each, or else the availability.
"""

import inspect
import json
import re
import shlex
import shutil

import pytest

import fluidrel as fr
from tests.cases import ROOT

RELEASES = sorted((ROOT / "tests" / "released").iterdir())
SAVED = [path for release in RELEASES for path in sorted((release / "files").glob("*.json"))]
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def surface(release):
    """The lines about Python, the flags of each command, and the JSON keys of each command line."""
    python, flags, keys = [], {}, {}
    for line in (release / "surface.txt").read_text(encoding="utf-8").splitlines():
        if ": " in line:
            command, _, key = line.partition(": ")
            keys.setdefault(command, []).append(key)
        elif line.startswith("fluidrel "):
            *command, flag = line.split()[1:]
            flags.setdefault(tuple(command), []).append(flag)
        else:
            python.append(line)
    return python, flags, keys


def python_surface():
    for name in fr.__all__:
        public = getattr(fr, name)
        yield name
        if inspect.isclass(public):
            fields = [*getattr(public, "model_fields", ()), *getattr(public, "__dataclass_fields__", ())]
            yield from (f"{name}.{attribute}" for attribute in [*dir(public), *fields])
            continue
        for place, argument in enumerate(inspect.signature(public).parameters.values()):
            yield f"{name}({argument.name}{'' if argument.kind is argument.KEYWORD_ONLY else f' at {place}'})"
            if argument.kind is not argument.POSITIONAL_ONLY:
                yield f"{name}({argument.name})"
            yield f"{name}({argument.name} is {'required' if argument.default is argument.empty else 'optional'})"


def json_keys(data, path=""):
    yield path
    if isinstance(data, dict):
        for key, item in data.items():
            yield from json_keys(item, f"{path}.{key}")
    elif isinstance(data, list):
        for item in data:
            yield from json_keys(item, f"{path}[]")


@each_release
def test_names_attributes_and_arguments_remain(release):
    released, now = set(surface(release)[0]), set(python_surface())
    assert released - now == set()
    required = [found.groups() for line in now if (found := re.fullmatch(r"(\w+)\((\w+) is required\)", line))]
    known = {re.sub(r" at \d+", "", line) for line in released}
    assert [(name, new) for name, new in required if name in released and f"{name}({new})" not in known] == []


@each_release
def test_flags_remain(release, cli):
    for command, flags in surface(release)[1].items():
        offered = re.findall(r"^  (-[\w-]+)(?:, (-[\w-]+))?", cli(*command, "--help").out, re.MULTILINE)
        assert set(flags) - {flag for pair in offered for flag in pair} == set(), command


@pytest.mark.parametrize(
    ("release", "command", "keys"),
    [
        pytest.param(release, command, keys, id=f"{release.name} {command}")
        for release in RELEASES
        for command, keys in surface(release)[2].items()
    ],
)
def test_commands_and_their_json_keys_remain(release, command, keys, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(release / "files", tmp_path / "files"))
    done = cli(*shlex.split(command))
    assert done.status == 0, done.err
    if "--json" in command:
        assert set(keys) - set(json_keys(done.json())) == set()


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.parent.name} {path.name}")
def test_saved_models_open_whole_and_keep_their_figures(path, tmp_path):
    model = fr.load(path)
    fr.save(model, tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_bytes()) == json.loads(path.read_bytes())
    result = fr.solve(model)
    then = json.loads((path.parent.parent / "figures.json").read_bytes())[path.name]
    # Approximations may be improved, and a simulation has its noise besides; exact answers may not move.
    allowed = 1e-9 if result.exact else 0.01 + (result.method == "simulation") * result.uncertainty
    assert getattr(result, "capability", result.availability) == pytest.approx(then, rel=allowed)


def test_keys_of_format_1_that_no_saved_model_has_still_open_whole():
    models = json.loads((ROOT / "tests" / "formats" / "1.json").read_bytes())
    assert [fr.parse(data).to_dict() for data in models] == models
