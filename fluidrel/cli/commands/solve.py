"""`fluidrel solve`."""

from fluidrel.cli.options import AsJson, Method, ModelFile, Reader, model_reader
from fluidrel.cli.output import show
from fluidrel.methods import solve


@model_reader
def command(path: ModelFile, method: Method = "auto", as_json: AsJson = False, *, read: Reader) -> None:
    """Print a model's availability, its output, and what holds it back."""
    model = read(path)
    show(solve(model, method), as_json, model.name)
