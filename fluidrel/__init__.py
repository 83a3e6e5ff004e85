"""Availability, output and buffer sizes of production lines, from fluid queues."""

from fluidrel.errors import FluidrelError, ModelError, SolverError
from fluidrel.io.models import load, save
from fluidrel.model.buffer import Buffer
from fluidrel.model.device import Device, FailureMode, Transition
from fluidrel.model.kinds import parse, schema
from fluidrel.model.line import Line

__version__ = "0.1.0"
__all__ = [
    "Buffer",
    "Device",
    "FailureMode",
    "FluidrelError",
    "Line",
    "ModelError",
    "SolverError",
    "Transition",
    "load",
    "parse",
    "save",
    "schema",
]
from fluidrel.methods import solve
