"""A station in a flow: what its machines can move, and the sums of what they have done."""

from fluidrel.simulation.events.clocks import wake
from fluidrel.simulation.events.state import RESTING, EventState
from fluidrel.simulation.tallies import DOWN
from fluidrel.support.compiling import step


@step
def account_station(state: EventState, j: int, now: float) -> None:
    """Bring the sums of station j's machines up to date."""
    station = state.stations[j]
    elapsed, station.since = now - station.since, now
    for position in range(station.first, station.last):
        unit = state.units[state.members[position]]
        unit.flow += unit.top * unit.share * station.speed * elapsed
        status = int(station.status) if unit.top > 0 else DOWN
        if unit.share == 0:
            status = RESTING if unit.off else unit.stopped_as if unit.top > 0 else DOWN
        unit.time[status] += elapsed


@step
def set_weights(state: EventState, j: int) -> None:
    """Work out the material that station j would move through each of its links, with the machines that are up."""
    station = state.stations[j]
    for k in range(station.first_link, station.last_link):
        link = state.links[k]
        link.weight = 0.0
        for i in range(station.last - station.first):
            unit = state.units[state.members[station.first + i]]
            link.weight += unit.top * unit.share * state.numbers[link.ratios + i]


@step
def set_share(state: EventState, u: int) -> None:
    """Let machine u keep to its controls and schedules, which have changed, and wake its station."""
    unit = state.units[u]
    unit.share = 0.0 if unit.off else unit.throttle
    wake(state, unit.station)
