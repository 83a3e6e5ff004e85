"""`fluidrel schema`."""

from typing import Annotated

import typer

from fluidrel.cli.options import AsJson
from fluidrel.cli.output import print_json
from fluidrel.model.kinds import schema


def command(
    kind: Annotated[str | None, typer.Option(help="Only this kind of model, such as line.")] = None,
    as_json: AsJson = True,
) -> None:
    """Print the JSON Schema of model files."""
    print_json(schema(kind))
