"""`fluidrel fit`."""

from pathlib import Path
from typing import Annotated

import typer

from fluidrel.cli.options import AsJson, Changes, Decimal, Encoding, Sheet, changed
from fluidrel.cli.output import check_table_file, is_table_file, say, show
from fluidrel.errors import ModelError, amended
from fluidrel.io.files import check_output
from fluidrel.io.models import check_model_output, load, save
from fluidrel.model.arguments import require_line
from fluidrel.model.base import Model

_UNITS = "s|min|h|d"
_READING_OPTIONS = {("sheet",), ("decimal",), ("encoding",), ("time_unit",)}


def _load(model: Path) -> Model:
    """Read the model. This command's options for reading a table apply to the log, so none can help here."""
    try:
        return load(model)
    except ModelError as error:
        if _READING_OPTIONS.isdisjoint(error.related):
            raise
        remedy = "Here that option would apply to the log, so give it to `fluidrel convert`, and use the JSON it writes"
        raise amended(error, remedy=f"{error.remedy}. {remedy}") from None


def command(
    path: Annotated[Path, typer.Argument(metavar="LOG", help="A CSV, TSV or XLSX table of stops or of states.")],
    time_unit: Annotated[
        str | None, typer.Option(metavar=_UNITS, help="The time unit of the results. By default the model's, or min.")
    ] = None,
    sheet: Sheet = None,
    machine: Annotated[str | None, typer.Option(metavar="COLUMN", help="The column that names the device.")] = None,
    date: Annotated[str | None, typer.Option(metavar="COLUMN", help="The date, if the start has only a time.")] = None,
    start: Annotated[str | None, typer.Option(metavar="COLUMN", help="When each stop began.")] = None,
    end: Annotated[str | None, typer.Option(metavar="COLUMN", help="When each stop ended.")] = None,
    end_date: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The end's date, if the end has only a time.")
    ] = None,
    duration: Annotated[str | None, typer.Option(metavar="COLUMN", help="How long each stop lasted.")] = None,
    duration_unit: Annotated[
        str | None, typer.Option(metavar=f"ms|{_UNITS}", help="The unit of durations that name none.")
    ] = None,
    kind: Annotated[
        str | None, typer.Option(metavar="stops|states", help="What the rows are, if they do not show it.")
    ] = None,
    state: Annotated[str | None, typer.Option(metavar="COLUMN", help="The state, in a log of states.")] = None,
    up: Annotated[
        list[str] | None, typer.Option(metavar="WORD", help="A state or code that means running. May be repeated.")
    ] = None,
    down: Annotated[
        list[str] | None, typer.Option(metavar="WORD", help="A state or code that means failed. May be repeated.")
    ] = None,
    by: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Fit a failure mode for each reason in this column.")
    ] = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Keep only these rows. May be repeated.")
    ] = None,
    exclude: Annotated[
        list[str] | None,
        typer.Option(metavar="WORDS|COLUMN=VALUE", help="Leave out stops with this reason. May be repeated."),
    ] = None,
    shift: Annotated[
        list[str] | None,
        typer.Option(help="Working time, like 'Mon-Fri 06:00-22:00' or 'continuous'. May be repeated."),
    ] = None,
    long_gaps: Annotated[
        str | None, typer.Option(metavar="up|off", help="Whether a device ran in a very long time without stops.")
    ] = None,
    overlaps: Annotated[
        str | None, typer.Option(metavar="merge|keep", help="Whether stops that overlap become one.")
    ] = None,
    name: Annotated[str, typer.Option(help="The device's name, in a log without a machine column.")] = "device",
    date_order: Annotated[
        str | None, typer.Option(metavar="dmy|mdy|ymd", help="How to read dates like 03/04/25.")
    ] = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the fits as PNG, SVG or PDF.")] = None,
    model: Annotated[
        Path | None, typer.Option(help="A line to put the fitted distributions into. Devices are matched by name.")
    ] = None,
    changes: Changes = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="With --model, the new JSON file; otherwise a CSV or XLSX file for the figures."
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Find each device's uptime and downtime distributions from a log of its stops or states."""
    tables, output = (output, None) if is_table_file(output) and not model else (None, output)
    check_table_file(tables, [path])
    if changes and not model:
        raise ModelError("--set changes a line", "give one with --model", code="missing", path=("model",), place="")
    if (model is None) != (output is None):
        raise ModelError(
            "--model and --output go together",
            "give the line to start from, and a new file to write",
            code="missing",
            path=("output" if model else "model",),
            place="",
        )
    inputs, line = [path], None
    if model and output:
        inputs.append(model)
        check_model_output(output, inputs)
        line = require_line(_load(model), "fit --model")
    if plot:
        from fluidrel.report import canvas, fit_chart

        check_output(plot, inputs)
        canvas.check_format(plot)
    from fluidrel.fitting.run import fit

    result = fit(
        path,
        time_unit=time_unit or (line and line.time_unit) or "min",
        sheet=sheet,
        machine=machine,
        date=date,
        start=start,
        end=end,
        end_date=end_date,
        duration=duration,
        duration_unit=duration_unit,
        kind=kind,
        state=state,
        up=up or (),
        down=down or (),
        by=by,
        only=only or (),
        exclude=exclude or (),
        shifts=shift or (),
        long_gaps=long_gaps,
        overlaps=overlaps,
        name=name,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
    )
    if line and output:
        save(changed(result.apply_to(line), changes), output)
        say(f"wrote {output}")
    if plot:
        canvas.save_figure(fit_chart.plot_fit(result), plot)
        say(f"wrote {plot}")
    show(result, as_json, output=tables)
