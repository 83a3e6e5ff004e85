"""`fluidrel optimize`."""

from pathlib import Path
from typing import Annotated

import typer

from fluidrel.cli.options import AsJson, ModelFile, Precision, Reader, Seed, model_reader, split_setting
from fluidrel.cli.output import check_table_file, is_table_file, progress_bar, say, show
from fluidrel.errors import ModelError
from fluidrel.io.models import check_model_output, save
from fluidrel.model.arguments import require_line, value

_COST = "Per unit and unit time, for every buffer or as BUFFER=COST. May be repeated."


@model_reader
def command(
    path: ModelFile,
    total_capacity: Annotated[
        float | None, typer.Option(help="The most capacity in all. Alone, it seeks the most throughput.")
    ] = None,
    target_capability: Annotated[
        str | None,
        typer.Option(help="The least throughput, as 90 or '5400/h'. Without a margin, it seeks the least capacity."),
    ] = None,
    fill_rate: Annotated[
        float | None,
        typer.Option(
            help="The least share of demand to meet at once, such as 0.95. Alone, it seeks the least capacity; with "
            "costs, the least cost."
        ),
    ] = None,
    margin: Annotated[float | None, typer.Option(help="Seek the most profit, at this profit per unit made.")] = None,
    space_cost: Annotated[
        list[str] | None, typer.Option(metavar="COST", help=f"The cost of buffer capacity. {_COST}")
    ] = None,
    stock_cost: Annotated[
        list[str] | None, typer.Option(metavar="COST", help=f"The cost of work in process. {_COST}")
    ] = None,
    bound: Annotated[
        list[str] | None,
        typer.Option(metavar="BUFFER=LEAST:MOST", help="Limits on a capacity; one may be left out. May be repeated."),
    ] = None,
    fixed: Annotated[
        list[str] | None, typer.Option(metavar="BUFFER", help="Keep this buffer's capacity. May be repeated.")
    ] = None,
    integer: Annotated[bool, typer.Option("--integer", help="Whole-number capacities.")] = False,
    max_lead_time: Annotated[
        str | None, typer.Option(metavar="TIME", help="A limit on the mean lead time, such as 45 or '2 h'.")
    ] = None,
    choose_pallets: Annotated[bool, typer.Option("--choose-pallets", help="Choose the number of pallets too.")] = False,
    confirm: Annotated[bool, typer.Option("--confirm", help="Simulate the line before and after.")] = False,
    precision: Precision = 0.001,
    seed: Seed = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the new model as JSON, or the figures as CSV or XLSX.")
    ] = None,
    as_json: AsJson = False,
    *,
    read: Reader,
) -> None:
    """Decide how large each buffer should be."""
    line = require_line(read(path), "optimize")
    tables, output = (output, None) if is_table_file(output) else (None, output)
    check_table_file(tables, [path])
    if output:
        check_model_output(output, [path])
    from fluidrel.design.allocation import optimize

    names = line.layout.buffer_names
    with progress_bar("optimising") as progress:
        allocation = optimize(
            line,
            total_capacity,
            target_capability=target_capability,
            fill_rate=fill_rate,
            margin=margin,
            space_cost=_costs("space_cost", space_cost or [], names),
            stock_cost=_costs("stock_cost", stock_cost or [], names),
            bounds=dict(map(_bound, bound or [])),
            fixed=fixed or (),
            integer=integer,
            max_lead_time=max_lead_time,
            choose_pallets=choose_pallets,
            confirm=confirm,
            precision=precision,
            seed=seed,
            progress=progress,
        )
    if output:
        save(allocation.model, output)
        say(f"wrote {output}")
    show(allocation, as_json, line.name, tables)


def _costs(argument: str, settings: list[str], buffers: tuple[str, ...]) -> dict[str, float]:
    """The cost for each buffer, from what was given for `optimize`'s `argument` on the command line."""
    option, costs = f"--{argument.replace('_', '-')}", dict[str, float]()
    for setting in sorted(settings, key=lambda text: "=" in text):  # A buffer's own cost comes last, and so holds.
        name, named, text = setting.rpartition("=")
        costs.update(dict.fromkeys([name] if named else buffers, value(option, text, zero=True, path=(argument,))))
    return costs


def _bound(setting: str) -> tuple[str, tuple[float | None, float | None]]:
    name, text = split_setting(setting, "BUFFER=LEAST:MOST")
    if text.count(":") != 1:
        raise ModelError(
            f"cannot read {setting!r}",
            f"write BUFFER=LEAST:MOST, such as {name}=10:50",
            code="bad_text",
            path=("bounds", name),
            place="--bound",
        )
    least, most = (
        value("--bound", end, zero=True, path=("bounds", name)) if end.strip() else None for end in text.split(":")
    )
    return name, (least, most)
