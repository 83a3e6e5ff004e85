"""Whole-file reads within a limit, and writes that cannot lose data."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from fluidrel.errors import ModelError

PathLike = str | os.PathLike[str]


def read_bytes(path: PathLike, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        with open(path, "rb") as file:
            # A pipe or device reports no size, so the read is bounded as well.
            data = b"" if (large := os.fstat(file.fileno()).st_size > limit) else file.read(limit + 1)
    except OSError as error:
        raise ModelError(f"cannot read {os.fspath(path)}: {error.strerror}; check the path") from None
    if large or len(data) > limit:
        raise ModelError(f"{os.fspath(path)} is larger than the limit of {limit / 1e6:g} MB; split or shorten it")
    return data


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before any work is done, a path that cannot be written or that is one of the inputs."""
    target = Path(path)
    if target.exists():
        if not target.is_file():
            raise ModelError(f"cannot write {target}: it is not an ordinary file; give a file name")
        if any(os.path.exists(source) and target.samefile(source) for source in inputs):
            raise ModelError(f"{target} is an input and would be overwritten; choose another name")
    elif not target.parent.is_dir():
        raise ModelError(f"cannot write {target}: the folder {target.parent} does not exist; create it first")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A scratch path with the same suffix, which takes the place of `path` only if the block succeeds."""
    check_output(path)
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{secrets.token_hex(8)}{Path(path).suffix}")
    try:
        yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except OSError as error:
        raise ModelError(f"cannot write {os.fspath(path)}: {error.strerror}; choose another place") from None
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
