"""The fixed point at which every buffer's reports agree with its neighbours'.

Buffers before the line's slowest part tend to be full, and those after it empty. Sweeps move that border only slowly,
so the first sweep runs outward from the slowest part. Sweeps in and out follow, with Anderson acceleration. Most
lines then converge within ten sweeps; for the others there are three remedies.

- The pace that a NEAR buffer reports is a mean. When it sits just at the speed of the station's other side, the
  buffer there flips between empty and full. So the paces are averaged over some sweeps, and then held.
- If another part turns out to be the slowest, the iteration starts again from there.
- If huge buffers between like bottlenecks flip, reports are let through only in part.
"""

import math
from typing import NamedTuple

import numpy as np

from fluidrel.decomposition.anderson import Anderson
from fluidrel.decomposition.network import Network
from fluidrel.decomposition.reports import COLUMNS, FAR, FLOW, MASS, NEAR, PACE, STOP
from fluidrel.decomposition.sweeps import SWEEP
from fluidrel.decomposition.walks import flows_alone, loads, outward
from fluidrel.errors import SolverError
from fluidrel.fluid.algebra import Floats

TOLERANCE = 1e-7
"""The aim: the largest change that a sweep may still make in any reported probability, up to 50 buffers."""

ACCEPTABLE = 1e-4
"""The same for the longest lines, and where progress stops. It is still far below the method's own error."""

_PATIENCE = 7  # Sweeps that may pass without the change being halved.
_AVERAGED, _REFINEMENTS = 6, 8
_ROUNDS, _RESTARTS = 16, 3
_SCOUTING_PASSES = 6
_AGREEMENT = 0.005  # Held paces are good enough if the flows through every station agree this well.


class FixedPoint(NamedTuple):
    """The converged reports, each buffer's figures, and the work that it took."""

    reports: Floats
    figures: Floats
    sweeps: int
    residual: float
    smooth: bool  # Whether no pace was held and the aim was met, so that the way there does not matter.


class _Iteration:
    def __init__(self, network: Network, start: Floats | None) -> None:
        count = len(network.capacity)
        self.network, self.load = network, loads(network)
        self.figures, self.stale = np.zeros((count, 4)), np.full(count, np.inf)
        log_states = np.bincount(network.buffer, np.log(network.lumps.max(axis=(1, 2)) + 1))
        self.kernel = SWEEP.choose(float(np.sum(0.05 + 5e-4 * np.exp(2 * np.minimum(log_states, 5)))))
        self.tolerance = min(TOLERANCE * max(count / 50, 1) ** 3, ACCEPTABLE)
        self.reports = network.free[network.station] if start is None else start.copy()
        self.sweeps, self.residual, self.gain, self.smooth = 0, math.inf, 1.0, False
        if start is None and count > 4 * _SCOUTING_PASSES:
            self._scout()
        else:
            self._spread(int(self.load.argmax()), np.full(len(self.load), start is not None))

    def _solve(self, order: list[int] | np.ndarray) -> None:
        self.stale[:] = np.inf
        self.kernel(self.network, self.reports, self.figures, self.stale, np.array(order, np.int64), 0.0, False, 1.0)

    def _spread(self, root: int, keep: np.ndarray) -> None:
        """Solve outward from a station as if nothing further out held the line back, but for the part to `keep`."""
        network, away, anew = self.network, [], []
        for link, same, far in outward(network, root):
            links = [link, *same, *far]
            stations = network.station[links]
            away.append(network.buffer[link])
            keep[stations] &= keep[stations[0]]
            if not keep[stations].all():
                anew.append(away[-1])
                self.reports[links] = network.free[stations]
        self.order = np.array(away[::-1] + away)
        self._solve(anew)

    def _scout(self) -> None:
        """Find a long line's slowest part. Solving every other buffer in turn lets each see only its neighbourhood."""
        network = self.network
        odd_station, odd_buffer = np.zeros(len(self.load), bool), np.zeros(len(self.stale), bool)
        for link, same, far in outward(network, 0):
            odd_buffer[network.buffer[link]] = odd_station[network.station[same + far]] = ~odd_station[
                network.station[link]
            ]
        self._solve(np.tile(np.argsort(odd_buffer, kind="stable"), _SCOUTING_PASSES))
        self._restart(0.0)

    def _usage(self) -> tuple[Floats, Floats]:
        """For each station, the least and the most that its buffers say it makes, as a share of its own output."""
        network = self.network
        used = (self.reports[..., FLOW].sum(axis=(2, 3)) * network.top).sum(axis=1) / flows_alone(network)
        return np.minimum.reduceat(used, network.link_start[:-1]), np.maximum.reduceat(used, network.link_start[:-1])

    def _restart(self, kept: float) -> None:
        """Start again from the slowest station, keeping those near it within this share of the range of flows."""
        flow = np.log(self._usage()[1]) - self.load
        self._spread(int(flow.argmin()), flow <= flow.min() + kept * np.ptp(flow))

    def _sweep(self, hold_pace: bool) -> Floats:
        before, threshold = self.reports[..., (MASS, PACE)], self.gain * self.tolerance / 10
        self.kernel(self.network, self.reports, self.figures, self.stale, self.order, threshold, hold_pace, self.gain)
        step = self.reports[..., (MASS, PACE)] - before
        self.sweeps, self.residual = self.sweeps + 1, float(np.abs(step).max()) / self.gain
        if not math.isfinite(self.residual):
            raise SolverError("the decomposition met numbers out of range; use method 'simulation'")
        return step

    def _settle(self, hold_pace: bool, patience: int, accelerate: bool = True) -> bool:
        """Sweep until converged, or until progress stops."""
        anderson, best, waited = Anderson(), math.inf, 0
        self.stale[:] = np.inf
        while True:
            step = self._sweep(hold_pace)
            best, waited = (self.residual, 0) if self.residual < best / 2 else (best, waited + 1)
            if self.residual <= self.tolerance or waited >= patience:
                self.smooth = not hold_pace and self.residual <= self.tolerance
                return self.residual <= ACCEPTABLE
            if accelerate:
                move = anderson.correction(self.reports, step)
                self.reports += move
                moved = np.abs(move[..., (MASS, PACE)]).reshape(len(move), -1).max(axis=1)
                by_station = np.maximum.reduceat(moved, self.network.link_start[:-1])
                self.stale += np.bincount(self.network.buffer, by_station[self.network.station])

    def _average_paces(self) -> None:
        """Set each pace to its mean over some sweeps, weighted by how much its buffer was NEAR in each."""
        near, sums = self.reports[:, :, :STOP, NEAR], np.zeros((*self.reports.shape[:2], 1, COLUMNS))
        for _ in range(_AVERAGED):
            self.stale[:] = np.inf
            self._sweep(False)
            sums += near.sum(axis=2, keepdims=True)
        near[..., PACE] = near[..., MASS] * sums[..., PACE] / sums[..., MASS]

    def _disagreement(self) -> float:
        least, most = self._usage()
        return float((most - least).max())

    def _refine_paces(self) -> None:
        """Move held paces toward those that the buffers now find, and end at the best fixed point on the way."""
        best = self._disagreement(), self.reports.copy(), self.figures.copy(), self.residual
        near = self.reports[:, :, :STOP, NEAR]
        for k in range(_REFINEMENTS):
            if best[0] < _AGREEMENT:
                break
            unhindered = near[:, :, FAR : FAR + 1]
            held, found = (unhindered[..., column] / unhindered[..., MASS] for column in (PACE, FLOW))
            # A buffer that is seldom NEAR knows little about its pace.
            trust = unhindered[..., MASS] / (unhindered[..., MASS] + _AGREEMENT) / (1.2 + k / 3)
            near[..., PACE] = near[..., MASS] * (held + trust * (found - held))
            if self._settle(True, _PATIENCE) and self._disagreement() < best[0]:
                best = self._disagreement(), self.reports.copy(), self.figures.copy(), self.residual
        _, self.reports, self.figures, self.residual = best

    def _is_creeping(self) -> bool:
        """Whether plain sweeps keep going one way, and do not swing."""
        steps = np.array([self._sweep(True).ravel() for _ in range(4)][1:])
        return bool(np.linalg.norm(steps.sum(axis=0)) > 0.9 * np.linalg.norm(steps, axis=1).sum())

    def run(self) -> bool:
        """Whether the fixed point was found."""
        if self._settle(False, _PATIENCE):
            return True
        restarts = 0
        for round_ in range(_ROUNDS):
            self._average_paces()
            patience = _PATIENCE + 3 * round_
            if self._settle(True, patience) or (self.gain < 1 and self._settle(True, 3 * patience, accelerate=False)):
                self._refine_paces()
                return True
            if restarts < _RESTARTS and self._is_creeping():
                restarts += 1
                self._restart(1 / 3)
                if self._settle(False, _PATIENCE):
                    return True
            else:
                self.gain = max(self.gain / 2, 1 / 16)
        return False


def converge(network: Network, start: Floats | None = None) -> FixedPoint:
    """Find the fixed point, from the reports of a like line if they are given."""
    iteration = _Iteration(network, start)
    if not iteration.run():
        raise SolverError(
            f"the decomposition did not converge: after {iteration.sweeps} sweeps a probability still changes by "
            f"{iteration.residual:.1e}; use method 'simulation'"
        )
    return FixedPoint(iteration.reports, iteration.figures, iteration.sweeps, iteration.residual, iteration.smooth)
