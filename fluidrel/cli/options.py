"""Arguments that several subcommands share."""

from pathlib import Path
from typing import Annotated

import typer

ModelFile = Annotated[Path, typer.Argument(metavar="MODEL", help="A model: JSON, or a CSV, TSV or XLSX table.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print only JSON.")]
Method = Annotated[str, typer.Option(help="auto, exact, decomposition, triplet, ddx or simulation.")]
Seed = Annotated[int | None, typer.Option(help="Makes the simulation repeatable.")]
Jobs = Annotated[int | None, typer.Option(help="Local cores to use. By default, all of them.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
