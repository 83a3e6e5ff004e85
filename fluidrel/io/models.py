"""Model files."""

import json
import os
from typing import Any

from fluidrel.errors import ModelError
from fluidrel.io.files import PathLike, read_bytes, write_text
from fluidrel.limits import MAX_MODEL_BYTES
from fluidrel.model.base import Model
from fluidrel.model.kinds import TOO_DEEP, parse


def load(path: PathLike) -> Model:
    """Read and validate a model file."""
    content = read_bytes(path, MAX_MODEL_BYTES)
    try:
        return parse(_decode_json(content))
    except ModelError as error:
        raise ModelError(f"{os.fspath(path)}: {error}") from None


def save(model: Model, path: PathLike) -> None:
    """Write a model as JSON, atomically."""
    write_text(path, json.dumps(model.to_dict(), indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for key, value in pairs:
        if key in data:
            raise ModelError(f"the key {key!r} stands twice in one object; keep one")
        data[key] = value
    return data


def _decode_json(content: bytes) -> Any:
    if not content.strip():
        raise ModelError("the file is empty; a model needs at least one device")
    try:
        return json.loads(content, object_pairs_hook=_unique_keys)
    except json.JSONDecodeError as error:
        raise ModelError(f"broken JSON at line {error.lineno}, column {error.colno}: {error.msg}") from None
    except RecursionError:
        raise ModelError(TOO_DEEP) from None
    except ValueError as error:
        raise ModelError(f"not a JSON file ({error}); save it as UTF-8 text") from None
