"""`fluidrel convert`."""

from pathlib import Path
from typing import Annotated

import typer

from fluidrel.cli.options import AsJson, ModelFile, Reader, model_reader
from fluidrel.cli.output import print_json, say
from fluidrel.io.models import check_model_output, save


@model_reader
def command(
    path: ModelFile,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The JSON file to write. By default it is printed.")
    ] = None,
    as_json: AsJson = False,
    *,
    read: Reader,
) -> None:
    """Save a table of devices as a JSON model."""
    model = read(path)
    if output:
        check_model_output(output, [path])
        save(model, output)
        say(f"wrote {output}")
    if as_json or not output:
        print_json(model.to_dict())
