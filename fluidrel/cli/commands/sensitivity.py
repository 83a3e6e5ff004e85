"""`fluidrel sensitivity`."""

from typing import Annotated

import typer

from fluidrel.cli.options import AsJson, Jobs, Method, ModelFile, Reader, model_reader
from fluidrel.cli.output import progress_bar, show
from fluidrel.design.sensitivities import sensitivity


@model_reader
def command(
    path: ModelFile,
    parameter: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this parameter. May be repeated.")
    ] = None,
    change: Annotated[float, typer.Option(help="The share by which each improvement changes its parameter.")] = 0.1,
    method: Method = "auto",
    jobs: Jobs = None,
    as_json: AsJson = False,
    *,
    read: Reader,
) -> None:
    """Rank the changes that would raise output most, and give derivatives."""
    model = read(path)
    with progress_bar("differentiating") as progress:
        result = sensitivity(model, method, parameters=parameter or None, change=change, jobs=jobs, progress=progress)
    show(result, as_json, model.name)
