"""A general fluid queue, for people who bring their own Markov chain."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import field_validator, model_validator

from fluidrel.errors import FieldError, KeyPath, ModelError, brief, dotted, suggest
from fluidrel.model.base import Model
from fluidrel.model.device import Transition, check_transitions, key_fault, refuse_duplicates
from fluidrel.model.fluid_arrays import as_transitions, read_array, read_generator, read_list
from fluidrel.model.inputs import Converted, ManyNested, default
from fluidrel.model.messages import placed
from fluidrel.model.part import Frozen, Name, Part
from fluidrel.model.quantities import Capacity, NonNegativeRate, Number, Positive, SignedRate
from fluidrel.support.arrays import Floats
from fluidrel.support.limits import MAX_REGIMES, MAX_STATES

Matrix = ArrayLike | Sequence[object]  # Checkers do not take rows of ints beside rows of floats as ArrayLike.
Rewards = Converted[
    Annotated[dict[Name, Annotated[dict[Name, Number], Frozen]], Frozen] | None,
    Mapping[str, Mapping[str, float]] | None,
]


class Regime(Part):
    """A range of a fluid queue's level, from one threshold up to the next, in which drifts or rates differ.

    Args:
        above: The threshold. It belongs to the regime below.
        states: Drifts that differ from the queue's own.
        transitions: Moves whose rate differs from the queue's own; a rate of 0 removes one.

    Example:
        >>> import fluidrel as fr
        >>> queue = fr.FluidQueue.from_arrays([[-1, 1], [1, -1]], [1, -1], 10, names=["on", "off"])
        >>> throttled = queue.replace(regimes=[fr.Regime(above=4, states={"on": -0.5})])
        >>> round(fr.solve(throttled).thresholds[0].probability, 4)
        0.1
    """

    above: Positive
    states: Converted[Annotated[dict[Name, SignedRate], Frozen] | None, Mapping[str, float | str] | None] = default(
        None
    )
    transitions: ManyNested[Transition] = default(())


class FluidQueue(Model):
    """A fluid queue: a level that moves at the drift of a Markov chain's state, between 0 and `capacity`.

    Args:
        capacity: A number, or "unbounded".
        states: From each state's name to its drift.
        transitions: The moves between states.
        transitions_empty, transitions_full: Moves whose rate differs on that boundary; a rate of 0 removes one.
        rewards: From the name of each figure to its value in some states; it is 0 in the others.
        rewards_empty, rewards_full: Values that differ on that boundary.
        regimes: Where drifts and rates depend on the level: what differs above each threshold, in rising order.
        outflows: How fast material leaves in each state, if it also passes through. The inflow is that plus the drift.
            By default it leaves only as the level falls.
        name, time_unit, format, kind: As in `Model`.

    Example:
        >>> import fluidrel as fr
        >>> moves = [fr.Transition(source="off", target="on", rate=0.4)]
        >>> moves += [fr.Transition(source="on", target="off", rate=1)]
        >>> queue = fr.FluidQueue(capacity="unbounded", states={"off": -0.5, "on": 0.5}, transitions=moves)
        >>> round(fr.solve(queue).mean_level, 4)
        0.4762
    """

    kind: Literal["fluid"] = "fluid"
    capacity: Converted[Capacity, float | Literal["unbounded"] | None]
    states: Converted[Annotated[dict[Name, SignedRate], Frozen], Mapping[str, float | str]]
    transitions: ManyNested[Transition] = default(())
    transitions_empty: ManyNested[Transition] = default(())
    transitions_full: ManyNested[Transition] = default(())
    rewards: Rewards = default(None)
    rewards_empty: Rewards = default(None)
    rewards_full: Rewards = default(None)
    regimes: ManyNested[Regime] = default(())
    outflows: Converted[Annotated[dict[Name, NonNegativeRate], Frozen] | None, Mapping[str, float | str] | None] = (
        default(None)
    )

    @field_validator("capacity", mode="before")
    @classmethod
    def _none_is_unbounded(cls, capacity: Any) -> Any:
        return math.inf if capacity is None else capacity

    @model_validator(mode="after")
    def _known_states(self) -> Self:
        if not 0 < len(self.states) <= MAX_STATES:
            cause, remedy = f"there are {len(self.states):,}", f"give from 1 to the limit of {MAX_STATES:,}"
            raise FieldError(cause, remedy, code="too_many_states" if self.states else "empty", path=("states",))
        for key in ("transitions", "transitions_empty", "transitions_full"):
            check_transitions(getattr(self, key), self.states, (key,))
        for key in ("rewards", "rewards_empty", "rewards_full"):
            for figure, values in (getattr(self, key) or {}).items():
                self._check_states(values, (key, figure))
        when_full = [key for key in ("transitions_full", "rewards_full") if getattr(self, key)]
        if self.capacity == math.inf and when_full:
            cause, remedy = "an unbounded buffer is never full", "remove transitions_full and rewards_full"
            raise key_fault([*when_full, "capacity"], cause, remedy, code="conflict")
        self._check_regimes()
        self._packed  # noqa: B018  # Once, so that solving need not walk the transitions.
        self._check_outflows()
        return self

    def _check_states(self, values: Iterable[str], path: KeyPath) -> None:
        """Raise unless every key of the mapping at `path` is one of the queue's states."""
        for state in values:
            if state not in self.states:
                cause, remedy = f"unknown state {state!r}", suggest(state, self.states)
                raise FieldError(cause, remedy, code="unknown_name", path=(*path, state), place=dotted(path))

    def _check_regimes(self) -> None:
        if len(self.regimes) >= MAX_REGIMES or (len(self.regimes) + 1) * len(self.states) > MAX_STATES:
            cause = (
                f"{len(self.regimes) + 1:,} of {len(self.states):,} states each are past the limit of "
                f"{MAX_REGIMES} regimes or {MAX_STATES:,} states in all"
            )
            raise FieldError(cause, "merge some", code="too_large", path=("regimes",))
        below = 0.0
        for k, regime in enumerate(self.regimes):
            if not below < regime.above < self.capacity:
                cause = f"{regime.above:g} is not between {below:g} and the capacity"
                remedy = f"give thresholds in rising order, below {self.capacity:g}"
                raise FieldError(cause, remedy, code="out_of_range", path=("regimes", k, "above"))
            below = regime.above
            self._check_states(regime.states or (), ("regimes", k, "states"))
            check_transitions(regime.transitions, self.states, ("regimes", k, "transitions"))

    def _check_outflows(self) -> None:
        if self.outflows is None:
            return
        self._check_states(self.outflows, ("outflows",))
        for state, drifts in zip(self.states, self.drifts.T, strict=True):
            if (outflow := self.outflows.get(state, 0.0)) < -min(drifts) * (1 - 1e-12):
                cause, path = f"{outflow:g} cannot lower the level at {-min(drifts):g}", ("outflows", state)
                raise FieldError(
                    cause, "give at least that", code="conflict" if state in self.outflows else "missing", path=path
                )

    def _oldest_format(self) -> int:
        return 2 if self.regimes or self.outflows is not None else 1

    @cached_property
    def _packed(self) -> tuple[bytes, bytes, bytes]:
        """The arrays of drifts, transitions and rates, as bytes, which are immutable and work with `==`."""
        index = {name: i for i, name in enumerate(self.states)}
        drifts = [list((self.states | (own or {})).values()) for own in (None, *(r.states for r in self.regimes))]
        lists = (
            self.transitions,
            *(r.transitions for r in self.regimes),
            self.transitions_empty,
            self.transitions_full,
        )
        moves = [(k, index[m.source], index[m.target], m.rate > 0) for k, each in enumerate(lists) for m in each]
        rates = [move.rate for each in lists for move in each]
        return np.array(drifts, float).tobytes(), np.array(moves, np.int16).tobytes(), np.array(rates, float).tobytes()

    @property
    def drifts(self) -> Floats:
        """The drifts as an array of shape (regimes, states), from the lowest regime up."""
        return np.frombuffer(self._packed[0]).reshape(-1, len(self.states))

    @classmethod
    def from_arrays(
        cls,
        generator: Matrix,
        drifts: ArrayLike,
        capacity: float,
        *,
        generator_empty: Matrix | None = None,
        generator_full: Matrix | None = None,
        rewards: Mapping[str, ArrayLike] | None = None,
        names: Sequence[str] | None = None,
        outflows: ArrayLike | None = None,
    ) -> "FluidQueue":
        """A queue from its matrices.

        Args:
            generator: The generator matrix, of shape (n, n), with the rate from i to j in row i.
            drifts: The drift in each of the n states.
            capacity: A number, or infinity.
            generator_empty, generator_full: The generator on that boundary, if it differs.
            rewards: From the name of each figure to its value in each state.
            names: The names of the states. By default "0", "1" and so on.
            outflows: How fast material leaves in each state, as in `FluidQueue`.
        """
        drift = read_array(("drifts",), drifts, None)
        states = [str(name) for name in (range(len(drift)) if names is None else names)]
        if len(states) != len(drift) or len(set(states)) < len(states):
            cause, remedy = f"{brief(states)} are not {len(drift)} different names", "give one for each drift"
            raise ModelError(
                cause, remedy, code="duplicate" if len(states) == len(drift) else "wrong_length", path=("names",)
            )
        inner = read_generator(("generator",), generator, len(states))
        keys = {"transitions": as_transitions(states, inner, inner != 0)}
        for end, matrix in (("empty", generator_empty), ("full", generator_full)):
            if matrix is not None:
                rates = read_generator((f"generator_{end}",), matrix, len(states))
                keys[f"transitions_{end}"] = as_transitions(states, rates, rates != inner)
        values = {
            figure: dict(zip(states, read_array(("rewards", figure), row, drift.shape).tolist(), strict=True))
            for figure, row in (rewards or {}).items()
        }
        data: dict[str, Any] = {
            "states": dict(zip(states, drift.tolist(), strict=True)),
            "rewards": values or None,
            **keys,
        }
        if outflows is not None:
            data["outflows"] = dict(zip(states, read_array(("outflows",), outflows, drift.shape).tolist(), strict=True))
        return cls(capacity=capacity, **data)

    @classmethod
    def from_regimes(
        cls,
        thresholds: ArrayLike,
        generators: Iterable[Matrix],
        drifts: Iterable[ArrayLike],
        *,
        rewards: Mapping[str, ArrayLike] | None = None,
        names: Sequence[str] | None = None,
        outflows: ArrayLike | None = None,
    ) -> "FluidQueue":
        """A queue whose generator and drifts depend on the level.

        Args:
            thresholds: The regimes' upper ends, in rising order. The last is the capacity, and may be infinity.
            generators: For each regime, its generator matrix, of shape (n, n).
            drifts: For each regime, the drift in each of the n states.
            rewards, names, outflows: As in `from_arrays`.
        """
        ends, matrices = read_list("thresholds", thresholds), read_list("generators", generators)
        rows = read_list("drifts", drifts)
        if not len(ends) == len(matrices) == len(rows) > 0:
            cause = f"there are {len(ends)} thresholds, {len(matrices)} generators and {len(rows)} rows of drifts"
            remedy, related = "give one of each for every regime", [("generators",), ("drifts",)]
            raise ModelError(cause, remedy, code="wrong_length", path=("thresholds",), place="", related=related)
        inner = read_array(("thresholds",), ends[:-1], None).tolist()
        first = read_array(("drifts", 0), rows[0], None)
        speeds = [read_array(("drifts", k), row, first.shape) for k, row in enumerate(rows)]
        rates = [read_generator(("generators", k), matrix, len(first)) for k, matrix in enumerate(matrices)]
        lowest = cls.from_arrays(rates[0], first, ends[-1], rewards=rewards, names=names, outflows=outflows)
        if (np.diff([0.0, *inner, lowest.capacity]) <= 0).any() and inner:
            cause = f"{brief([*inner, lowest.capacity])} do not rise from above 0"
            raise ModelError(cause, "sort them", code="out_of_range", path=("thresholds",))
        states = list(lowest.states)
        regimes = [
            {
                "above": above,
                "states": {states[i]: float(speed[i]) for i in np.flatnonzero(speed != first)} or None,
                "transitions": as_transitions(states, rate, rate != rates[0]),
            }
            for above, speed, rate in zip(inner, speeds[1:], rates[1:], strict=True)
        ]
        return lowest.replace(regimes=regimes)

    @classmethod
    def from_graph(cls, graph: Any, capacity: float) -> "FluidQueue":
        """A queue from its graph.

        Args:
            graph: A networkx DiGraph whose nodes have a `drift` and whose edges have a `rate`. Nodes may also have
                `rewards`, a dict; and edges `rate_empty` and `rate_full`, where those differ.
            capacity: A number, or infinity.
        """
        if not (hasattr(graph, "is_directed") and graph.is_directed()):
            cause = f"{brief(graph)} is not a directed graph"
            raise ModelError(cause, "give a networkx DiGraph", code="wrong_type", path=("graph",))
        try:
            refuse_duplicates("node name", list(map(str, graph)), lambda k: ("graph",))
        except FieldError as error:
            raise placed(error, "graph") from None
        data: dict[str, Any] = {"states": {}, "transitions": [], "transitions_empty": [], "transitions_full": []}
        for node, attributes in graph.nodes(data=True):
            if "drift" not in attributes:
                remedy = "give every node a 'drift' attribute"
                raise ModelError(f"node {node!r} has no drift", remedy, code="missing", path=("graph",))
            data["states"][str(node)] = attributes["drift"]
            for figure, value in attributes.get("rewards", {}).items():
                data.setdefault("rewards", {}).setdefault(figure, {})[str(node)] = value
        for source, target, attributes in graph.edges(data=True):
            ends = [end for end in ("", "_empty", "_full") if f"rate{end}" in attributes]
            if not ends:
                cause = f"the edge from {source!r} to {target!r} has no rate"
                raise ModelError(cause, "give it a 'rate' attribute", code="missing", path=("graph",))
            for end in ends:
                data[f"transitions{end}"].append(
                    {"source": str(source), "target": str(target), "rate": attributes[f"rate{end}"]}
                )
        return cls(capacity=capacity, **data)
