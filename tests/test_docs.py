"""The manual's examples, run as a reader would: in order, in a folder that has the example models.

What a page shows must be what is printed, digit for digit; `...` stands for any text. With FLUIDREL_REFRESH=1 in the
environment, output that differs is written into the page.
"""

import doctest
import json
import os
import re
import shlex
import shutil

import pytest

import fluidrel as fr
from tests.cases import MODELS, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
NUMBER = r"[-+]?\d+(?:[.,]\d+)*(?:e[-+]?\d+)?"


def agrees(shown, printed):
    """A page may leave out all that a command prints only by saying so with `...`."""
    return doctest.OutputChecker().check_output(shown, printed, FLAGS)


def refreshed(shown, printed):
    """What was printed, with the same parts left out as in what is shown."""
    if "..." not in shown:
        return printed
    if shown.count("...") == 1 and shown.endswith("\n...\n"):
        return "".join(printed.splitlines(keepends=True)[: shown.count("\n") - 1]) + "...\n"
    parts = re.split(rf"(\.\.\.|{NUMBER}|\s+)", shown)
    forms = [
        ".*?" if part == "..." else r"\s+" if part.isspace() else f"({NUMBER})" if k % 2 else re.escape(part)
        for k, part in enumerate(parts)
    ]
    if not (found := re.fullmatch("".join(forms), printed, re.DOTALL)):
        return shown
    numbers = iter(found.groups())
    return re.sub(NUMBER, lambda _: next(numbers), shown)


def with_blank_lines_marked(text):
    """To doctest a blank line ends an example's output, unless it has a mark that a reader should not have to see."""

    def marked(block):
        return re.sub(r"\n\n(?!>>>|```)", "\n<BLANKLINE>\n", block[0])

    return re.sub(r"```pycon\n.*?```", marked, text, flags=re.DOTALL)


class Outputs(doctest.DocTestRunner):
    """Collects the examples whose output differs, as (first line, shown, printed)."""

    def __init__(self):
        super().__init__(optionflags=FLAGS)
        self.stale = []

    def report_failure(self, out, test, example, got):
        self.stale.append((example.lineno + example.source.count("\n"), example.want, got))

    def report_unexpected_exception(self, out, test, example, exc_info):
        raise exc_info[1]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_print_what_the_page_shows(page, cli, tmp_path, monkeypatch):
    shutil.copytree(MODELS, tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    text, outputs = page.read_text(encoding="utf-8"), Outputs()
    for block in re.finditer(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if block[1] == "console":
            command, _, shown = block[2].partition("\n")
            done = cli(*shlex.split(command)[2:])
            assert done.status == 0, done.err
            for warning in re.findall(r"^warning: (.*)", done.err, re.MULTILINE) if page.stem == "tutorial" else ():
                assert warning.startswith(tuple(re.findall(r"^\| `(.*?)` \|", text, re.MULTILINE))), "not explained"
            if not agrees(shown, done.out):
                outputs.stale.append((text.count("\n", 0, block.start()) + 2, shown, done.out))
        elif block[1] == "json":
            assert fr.solve(fr.parse(json.loads(block[2]))).availability > 0
        elif block[1] == "csv":
            assert block[2] == (MODELS / "template.csv").read_text()
    outputs.run(doctest.DocTestParser().get_doctest(with_blank_lines_marked(text), {}, page.name, str(page), 0))
    stale = sorted(outputs.stale, reverse=True)
    if stale and os.environ.get("FLUIDREL_REFRESH"):
        lines = text.splitlines(keepends=True)
        for first, shown, printed in stale:
            lines[first : first + shown.count("\n")] = [refreshed(shown, printed)]
        page.write_text("".join(lines), encoding="utf-8")
        stale = [(first, shown, new) for first, shown, new in stale if not agrees(refreshed(shown, new), new)]
    assert not stale, "\n".join(f"line {first + 1} shows\n{shown}but got\n{new}" for first, shown, new in stale)


@pytest.mark.parametrize(
    ("shown", "new"),
    [
        ("a 1.25\nb -2.50 9\nc 3.01%\n", "a 1.25\nb -2.50 9\nc 3.02%\n"),
        ("a 1.24\n...\n", "a 1.25\n...\n"),
        ("a ...\nb  2.51 ...\nc 3.01%\n", "a ...\nb  -2.50 ...\nc 3.02%\n"),
    ],
)
def test_a_last_digit_counts_and_can_be_refreshed(shown, new):
    printed = "a 1.25\nb -2.50 9\nc 3.02%\n"
    assert (agrees(shown, printed), refreshed(shown, printed), agrees(new, printed)) == (False, new, True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    assert [target for target in re.findall(r"\]\(([^)#]+)", prose) if not (page.parent / target).exists()] == []


def test_every_public_name_is_in_the_manual():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [name for name in fr.__all__ if not re.search(rf"\b{name}\b", manual)] == []
