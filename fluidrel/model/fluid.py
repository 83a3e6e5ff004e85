"""A general fluid queue, for people who bring their own Markov chain."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PlainSerializer, PlainValidator, WithJsonSchema, model_validator

from fluidrel.errors import ModelError, brief, suggest
from fluidrel.model.base import Model
from fluidrel.model.device import Transition, check_transitions, refuse_duplicates
from fluidrel.model.inputs import Converted, ManyNested, default
from fluidrel.model.part import Frozen, Name, Part
from fluidrel.model.quantities import NonNegativeRate, Number, Positive, SignedRate, checker
from fluidrel.support.arrays import Floats
from fluidrel.support.limits import MAX_REGIMES, MAX_STATES


def _capacity(value: Any) -> float:
    unbounded = value is None or (isinstance(value, str | float) and value in ("unbounded", math.inf))
    return math.inf if unbounded else checker(None, "non-negative")(value)


Capacity = Annotated[
    float,
    PlainValidator(_capacity),
    PlainSerializer(lambda value: "unbounded" if value == math.inf else value),
    WithJsonSchema({"anyOf": [{"type": "number", "minimum": 0}, {"const": "unbounded"}]}),
]
Matrix = ArrayLike | Sequence[object]  # Checkers do not take rows of ints beside rows of floats as ArrayLike.
Rewards = Converted[
    Annotated[dict[Name, Annotated[dict[Name, Number], Frozen]], Frozen] | None,
    Mapping[str, Mapping[str, float]] | None,
]


class Regime(Part):
    """What differs in a fluid queue from one threshold up to the next.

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
    """A level that moves at the drift of a Markov chain's state, between 0 and `capacity`.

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

    @model_validator(mode="after")
    def _known_states(self) -> Self:
        if not 0 < len(self.states) <= MAX_STATES:
            raise ValueError(f"states: there are {len(self.states):,}; give from 1 to the limit of {MAX_STATES:,}")
        for key in ("transitions", "transitions_empty", "transitions_full"):
            try:
                check_transitions(getattr(self, key), self.states)
            except ValueError as error:
                raise ValueError(f"{key}: {error}") from None
        for key in ("rewards", "rewards_empty", "rewards_full"):
            for figure, values in (getattr(self, key) or {}).items():
                for state in values.keys() - self.states.keys():
                    raise ValueError(f"{key}.{figure}: unknown state {state!r}; {suggest(state, self.states)}")
        if self.capacity == math.inf and (self.transitions_full or self.rewards_full):
            raise ValueError("an unbounded buffer is never full; remove transitions_full and rewards_full")
        self._check_regimes()
        self._packed  # noqa: B018  # Once, so that solving need not walk the transitions.
        self._check_outflows()
        return self

    def _check_regimes(self) -> None:
        if len(self.regimes) >= MAX_REGIMES or (len(self.regimes) + 1) * len(self.states) > MAX_STATES:
            raise ValueError(
                f"regimes: {len(self.regimes) + 1:,} of {len(self.states):,} states each are past the limit of "
                f"{MAX_REGIMES} regimes or {MAX_STATES:,} states in all; merge some"
            )
        below = 0.0
        for k, regime in enumerate(self.regimes):
            if not below < regime.above < self.capacity:
                raise ValueError(
                    f"regimes[{k}].above: {regime.above:g} is not between {below:g} and the capacity; give "
                    f"thresholds in rising order, below {self.capacity:g}"
                )
            below = regime.above
            for state in (regime.states or {}).keys() - self.states.keys():
                raise ValueError(f"regimes[{k}].states: unknown state {state!r}; {suggest(state, self.states)}")
            try:
                check_transitions(regime.transitions, self.states)
            except ValueError as error:
                raise ValueError(f"regimes[{k}].transitions: {error}") from None

    def _check_outflows(self) -> None:
        if self.outflows is None:
            return
        for state in self.outflows.keys() - self.states.keys():
            raise ValueError(f"outflows: unknown state {state!r}; {suggest(state, self.states)}")
        for state, drifts in zip(self.states, self.drifts.T, strict=True):
            if (outflow := self.outflows.get(state, 0.0)) < -min(drifts) * (1 - 1e-12):
                raise ValueError(
                    f"outflows.{state}: {outflow:g} cannot lower the level at {-min(drifts):g}; give at least that"
                )

    def _oldest_format(self) -> int:
        return 2 if self.regimes or self.outflows is not None else 1

    @cached_property
    def _packed(self) -> tuple[bytes, bytes, bytes]:
        """What the arrays below are views of. Bytes cannot be changed, and do not stand in the way of `==`."""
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
        """(regimes, states), from the lowest regime up."""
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
            generator: (n, n), with the rate from i to j in row i.
            drifts: (n,)
            capacity: A number, or infinity.
            generator_empty, generator_full: The generator on that boundary, if it differs.
            rewards: From the name of each figure to its values (n,).
            names: Those of the states. By default "0", "1" and so on.
            outflows: (n,)
        """
        drift = _array("drifts", drifts, None)
        states = [str(name) for name in (range(len(drift)) if names is None else names)]
        if len(states) != len(drift) or len(set(states)) < len(states):
            raise ModelError(f"names: {brief(states)} are not {len(drift)} different names; give one for each drift")
        inner = _generator("generator", generator, len(states))
        keys = {"transitions": _moves(states, inner, inner != 0)}
        for end, matrix in (("empty", generator_empty), ("full", generator_full)):
            if matrix is not None:
                rates = _generator(f"generator_{end}", matrix, len(states))
                keys[f"transitions_{end}"] = _moves(states, rates, rates != inner)
        values = {
            figure: dict(zip(states, _array(f"rewards[{figure!r}]", row, drift.shape).tolist(), strict=True))
            for figure, row in (rewards or {}).items()
        }
        data: dict[str, Any] = {
            "states": dict(zip(states, drift.tolist(), strict=True)),
            "rewards": values or None,
            **keys,
        }
        if outflows is not None:
            data["outflows"] = dict(zip(states, _array("outflows", outflows, drift.shape).tolist(), strict=True))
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
            generators: For each regime, (n, n).
            drifts: For each regime, (n,).
            rewards, names, outflows: As in `from_arrays`.
        """
        ends, matrices, rows = _each("thresholds", thresholds), _each("generators", generators), _each("drifts", drifts)
        if not len(ends) == len(matrices) == len(rows) > 0:
            raise ModelError(
                f"there are {len(ends)} thresholds, {len(matrices)} generators and {len(rows)} rows of drifts; "
                "give one of each for every regime"
            )
        inner = _array("thresholds", ends[:-1], None).tolist()
        first = _array("drifts[0]", rows[0], None)
        speeds = [_array(f"drifts[{k}]", row, first.shape) for k, row in enumerate(rows)]
        rates = [_generator(f"generators[{k}]", matrix, len(first)) for k, matrix in enumerate(matrices)]
        lowest = cls.from_arrays(rates[0], first, ends[-1], rewards=rewards, names=names, outflows=outflows)
        if (np.diff([0.0, *inner, lowest.capacity]) <= 0).any() and inner:
            raise ModelError(f"thresholds: {brief([*inner, lowest.capacity])} do not rise from above 0; sort them")
        states = list(lowest.states)
        regimes = [
            {
                "above": above,
                "states": {states[i]: float(speed[i]) for i in np.flatnonzero(speed != first)} or None,
                "transitions": _moves(states, rate, rate != rates[0]),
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
            raise ModelError(f"graph: {brief(graph)} is not a directed graph; give a networkx DiGraph")
        try:
            refuse_duplicates("node name", map(str, graph))
        except ValueError as error:
            raise ModelError(f"graph: {error}") from None
        data: dict[str, Any] = {"states": {}, "transitions": [], "transitions_empty": [], "transitions_full": []}
        for node, attributes in graph.nodes(data=True):
            if "drift" not in attributes:
                raise ModelError(f"graph: node {node!r} has no drift; give every node a 'drift' attribute")
            data["states"][str(node)] = attributes["drift"]
            for figure, value in attributes.get("rewards", {}).items():
                data.setdefault("rewards", {}).setdefault(figure, {})[str(node)] = value
        for source, target, attributes in graph.edges(data=True):
            ends = [end for end in ("", "_empty", "_full") if f"rate{end}" in attributes]
            if not ends:
                raise ModelError(
                    f"graph: the edge from {source!r} to {target!r} has no rate; give it a 'rate' attribute"
                )
            for end in ends:
                data[f"transitions{end}"].append(
                    {"source": str(source), "target": str(target), "rate": attributes[f"rate{end}"]}
                )
        return cls(capacity=capacity, **data)


def _each(name: str, values: Any) -> list[Any]:
    try:
        return list(values)
    except TypeError:
        raise ModelError(f"{name}: {brief(values)} is not a list; give one entry for each regime") from None


def _array(name: str, values: Any, shape: tuple[int, ...] | None) -> np.ndarray:
    try:
        array = np.array(values.toarray() if hasattr(values, "toarray") else values, float)
    except (TypeError, ValueError):
        raise ModelError(f"{name}: {brief(values)} is not an array of numbers; give one") from None
    if array.shape != (shape or (array.size,)):
        raise ModelError(f"{name}: has shape {array.shape}; give {shape or 'one number for each state'}")
    if not np.isfinite(array).all():
        raise ModelError(
            f"{name}{np.argwhere(~np.isfinite(array))[0].tolist()}: is NaN or infinite; give a finite value"
        )
    return array


def _generator(name: str, values: Matrix, size: int) -> np.ndarray:
    """The off-diagonal rates."""
    matrix = _array(name, values, (size, size))
    rates = matrix - np.diag(matrix.diagonal())
    if (rates < 0).any():
        i, j = np.argwhere(rates < 0)[0].tolist()
        raise ModelError(f"{name}[{i}, {j}]: {rates[i, j]:g} is negative; give a rate of 0 or more")
    wrong = np.abs(matrix.sum(axis=1)) > 1e-9 * rates.sum(axis=1)
    if matrix.diagonal().any() and wrong.any():
        row = int(wrong.argmax())
        raise ModelError(
            f"{name}: row {row} sums to {matrix[row].sum():g}; make each row sum to 0, "
            "with the rate from i to j in row i"
        )
    return rates


def _moves(states: list[str], rates: np.ndarray, wanted: np.ndarray) -> list[dict[str, Any]]:
    return [{"source": states[i], "target": states[j], "rate": float(rates[i, j])} for i, j in np.argwhere(wanted)]
