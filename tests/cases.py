"""Models with known answers; reference/README.md says where the answers come from."""

import json
from pathlib import Path

ROOT = Path(__file__).parent.parent
MODELS = ROOT / "models"


def cases(name):
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text(encoding="utf-8"))


def case_name(case):
    return case["name"]
