import json
import subprocess
import sys
from types import SimpleNamespace

import pytest
from hypothesis import Phase, settings
from hypothesis.internal.conjecture import providers

from fluidrel.cli import run

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, phases=[Phase.generate]
)
settings.load_profile("seeded")
# Hypothesis also draws numbers that it finds in whatever source is loaded, so its cases would vary with the tests run.
if hasattr(providers, "_get_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants


def pytest_sessionstart(session):
    """Compile before several workers start, or each would compile the same kernels."""
    if getattr(session.config.option, "numprocesses", None) and not hasattr(session.config, "workerinput"):
        subprocess.run([sys.executable, "-m", "fluidrel", "compile"], cwd=session.config.rootpath, check=True)


@pytest.fixture
def cli(capsys):
    """Run a command line in this process: cli("solve", path).status, .out, .err and .json()."""

    def call(*arguments):
        status = run([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err, json=lambda: json.loads(out))

    return call
