"""`fluidrel report`."""

from pathlib import Path
from typing import Annotated

import typer

from fluidrel.cli.options import AsJson, Method, ModelFile, Reader, model_reader
from fluidrel.cli.output import print_json, progress_bar, say
from fluidrel.io.files import check_output


@model_reader
def command(
    path: ModelFile,
    output: Annotated[Path, typer.Option("--output", "-o", help="The page to write.")] = Path("report.html"),
    method: Method = "auto",
    as_json: AsJson = False,
    *,
    read: Reader,
) -> None:
    """Write one self-contained HTML page to show a colleague."""
    model = read(path)
    check_output(output, [path])
    from fluidrel.report.page import write_report

    with progress_bar("preparing the report") as progress:
        write_report(model, output, method, progress=progress)
    say(f"wrote {output}")
    if as_json:
        print_json({"output": str(output)})
