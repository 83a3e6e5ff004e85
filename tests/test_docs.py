"""The manual's examples, run as a reader would: in order, in a folder that has the example models."""

import doctest
import json
import re
import shlex
import shutil

import pytest

import fluidrel as fr
from tests.cases import MODELS, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def is_close(expected, printed):
    """The same text, with numbers to 2%: last digits of iterated and simulated figures vary between machines."""
    numbers = re.compile(r"\d+(?:[.,]\d+)*(?:e[-+]?\d+)?")
    if not doctest.OutputChecker().check_output(numbers.sub("#", expected), numbers.sub("#", printed), FLAGS):
        return False
    pairs = zip(numbers.findall(expected.partition("...")[0]), numbers.findall(printed), strict=False)
    return all(
        a == b or float(a.replace(",", "")) == pytest.approx(float(b.replace(",", "")), rel=0.02) for a, b in pairs
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_and_links(page, cli, tmp_path, monkeypatch):
    shutil.copytree(MODELS, tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "console":
            command, _, expected = block.partition("\n")
            done = cli(*shlex.split(command)[2:])
            assert done.status == 0, done.err
            assert is_close(expected, done.out), done.out
        elif language == "json":
            assert fr.solve(fr.parse(json.loads(block))).availability > 0
        elif language == "csv":
            assert block == (MODELS / "template.csv").read_text()
    examples = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    assert not doctest.DocTestRunner(optionflags=FLAGS).run(examples).failed
    for target in re.findall(r"\]\(([^)#]+)", re.sub(r"```.*?```", "", text, flags=re.DOTALL)):
        assert (page.parent / target).exists(), target


def test_every_public_name_is_in_the_manual():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [name for name in fr.__all__ if not re.search(rf"\b{name}\b", manual)] == []
