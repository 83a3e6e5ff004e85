"""The recursion beside the discrete-event loop, and plain Python beside compiled code."""

import numpy as np
import pytest
from pytest import approx

import fluidrel as fr
from benchmarks.mixed import mixed_line
from benchmarks.works import working_line
from fluidrel.model.queues import open_queues
from fluidrel.simulation.engines import run_batches
from fluidrel.simulation.events.building import build_event_state
from fluidrel.simulation.recursion.building import build_recursion_state, takes_recursion
from fluidrel.simulation.sampling.times import RandomTimes
from fluidrel.simulation.tallies import (
    AREA,
    ASKED,
    AVAILABLE,
    BLOCKED,
    DOWN,
    DURATION,
    FLOW,
    MISSED,
    OCCUPIED,
    OFF,
    OUTPUT,
    STARVED,
    TIME_EMPTY,
    TIME_FULL,
    WORKING,
)


def without_ties(line):
    """Machines that end at one instant, or are freed by one batch, may take the next parts in either order."""
    devices = [d.replace(rate=None, cycle_time=fr.Gamma(mean=1 / d.top_rate, cv=0.4)) for d in line.devices]
    named = {device.name: device for device in devices}
    batched = (b.upstream[0] for b in line.buffers if not b.end and b.ratio(b.downstream[0]) > 1)
    return line.replace(devices=list((named | {name: named[name].replace(count=1) for name in batched}).values()))


RECURSIVE = [line for line in map(mixed_line, range(300)) if takes_recursion(line)]
WORKING_LINES = [line for line in map(working_line, range(400)) if takes_recursion(line) and line.format == 3]


def test_the_recursion_takes_banks_assemblies_scrap_ratios_and_pallets():
    assert {feature for line in RECURSIVE for feature in line.features} >= {"count", "scrap", "pallets"}
    assert any(buffer.ratios for line in RECURSIVE for buffer in line.buffers)
    assert any(len(station.inputs) > 1 for line in RECURSIVE for station in line.layout.stations)


def test_the_recursion_takes_open_ends_conveyors_schedules_and_rework_in_place():
    buffers = [buffer for line in WORKING_LINES for buffer in line.buffers]
    assert all(any(getattr(b, key) for b in buffers) for key in ("arrivals", "demand", "has_backlog", "travel_time"))
    assert all(
        any(map(has, WORKING_LINES)) for has in (open_queues, lambda line: line.reworks, lambda line: line.timetables)
    )


@pytest.mark.parametrize("line", RECURSIVE + WORKING_LINES, ids=lambda line: line.name)
def test_the_recursion_and_the_event_loop_give_the_same_history(line):
    line = without_ties(line)
    levels = np.zeros((1, len(line.buffers)))
    times = RandomTimes(line)
    network, recursed, _ = run_batches(
        "recursion", False, build_recursion_state(line, times, levels, np.full(1, 13.7), 7), 2e4, True, (1, times.width)
    )
    end = recursed[0, 0, DURATION] * (1 + 1e-10)
    state, looped, _ = run_batches(
        "parts", False, build_event_state(line, times, levels, np.full(1, 13.7), 7), end, True, (1, times.width)
    )
    assert recursed[0, 0, OUTPUT] == looped[0, 0, OUTPUT]
    assert network.lead_times[0].cumsum() == approx(
        state.lead_times[0].cumsum(), abs=1
    )  # Every part has the same lead time.
    assert recursed[0, 0, AVAILABLE] == approx(looped[0, 0, AVAILABLE], rel=2e-3)
    # The recursion leaves the stations at different times, so their sums differ by the last few parts.
    columns = times.columns
    kept = [columns.of_devices(k) for k in (WORKING, STARVED, BLOCKED, DOWN, FLOW, OCCUPIED)]
    kept += [columns.of_buffers(k) for k in (AREA, TIME_EMPTY, TIME_FULL)]
    kept += [columns.of_devices(OFF), columns.of_buffers(ASKED), columns.of_buffers(MISSED)] * columns.is_wide
    for figure in () if open_queues(line) else kept:  # A queue without a limit may keep them any time apart.
        assert recursed[0, 0, figure] == approx(looped[0, 0, figure], rel=0.05, abs=0.02 * end)


def test_the_default_engine_is_the_recursion_only_where_it_holds():
    names = ("manual_assembly", "welding_cell", "conwip", "make_to_stock", "board_line")
    found = [fr.simulate(fr.example(name), 0.05, 1).diagnostics["engine"] for name in names]
    assert found == ["recursion", "events", "events", "recursion", "events"]


@pytest.mark.parametrize(
    "name", ["manual_assembly", "welding_cell", "conwip", "make_to_stock", "board_line", "bottling_line"]
)
def test_plain_python_and_compiled_code_take_the_same_steps(name):
    line = fr.example(name)
    engine, build = (
        ("recursion", build_recursion_state) if takes_recursion(line) else (line.material, build_event_state)
    )
    times, found = RandomTimes(line), []
    for plain in (True, False):
        state = build(line, times, np.ones((2, len(line.buffers))), np.array([0.0, 50.0]), 3)
        for fresh in (True, False):
            state, tallies, _ = run_batches(engine, plain, state, 2000.0, fresh, (2, times.width))
        found.append(tallies)
    assert found[0] == approx(found[1], rel=1e-9, abs=1e-6)
