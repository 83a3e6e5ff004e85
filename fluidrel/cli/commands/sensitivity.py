"""`fluidrel sensitivity`."""

from typing import Annotated, cast

import typer

from fluidrel.cli.completion import parameter_names
from fluidrel.cli.options import AsJson, Jobs, Method, ModelFile, Reader, TableFile, model_reader
from fluidrel.cli.output import check_table_file, progress_bar, show
from fluidrel.design.figures import ServiceFigure
from fluidrel.design.sensitivities import sensitivity


@model_reader
def command(
    path: ModelFile,
    parameter: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only this parameter. May be repeated.", autocompletion=parameter_names),
    ] = None,
    figure: Annotated[
        str | None, typer.Option(help="Study fill_rate or lead_time, in place of a line's throughput.")
    ] = None,
    change: Annotated[float, typer.Option(help="The share by which each improvement changes its parameter.")] = 0.1,
    method: Method = "auto",
    precision: Annotated[
        float | None, typer.Option(help="The most uncertainty that will do. A finer one makes a simulation longer.")
    ] = None,
    jobs: Jobs = None,
    output: TableFile = None,
    as_json: AsJson = False,
    *,
    read: Reader,
) -> None:
    """Name the bottleneck, rank the changes that would raise throughput most, and give derivatives."""
    model = read(path)
    check_table_file(output, [path])
    with progress_bar("differentiating") as progress:
        result = sensitivity(
            model,
            method,
            parameters=parameter or None,
            figure=cast(ServiceFigure | None, figure),
            change=change,
            precision=precision,
            jobs=jobs,
            progress=progress,
        )
    show(result, as_json, model.name, output)
