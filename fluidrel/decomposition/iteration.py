"""The fixed point at which every buffer's reports agree with its neighbours'.

Most lines converge within ten sweeps under Anderson acceleration. For the others there are three remedies.

- The pace that a NEAR buffer reports is a mean. When it sits just at the speed of the station's other side, the
  buffer there flips between empty and full. So the paces are averaged over some sweeps, and then held. At the end
  they are let go again if the reports then converge, since an answer with held paces depends on the way to it.
- If another part turns out to be the slowest, the iteration starts again from there.
- If reports still swing, they are let through only in part.

Between like bottlenecks, huge buffers may never decide whether to be full or empty, though every flow stands still.
That too is an answer; its residual stays above ACCEPTABLE, for the caller to warn of.
"""

import math

import numpy as np

from fluidrel.decomposition.anderson import Anderson
from fluidrel.decomposition.network import Network
from fluidrel.decomposition.reports import COLUMNS, FAR, FLOW, MASS, NEAR, PACE, STOP
from fluidrel.decomposition.state import FixedPoint, State
from fluidrel.errors import SolverError

TOLERANCE = 1e-7
"""The aim: the largest change that a sweep may still make in any reported probability, up to 50 buffers."""

ACCEPTABLE = 1e-4
"""The same for the longest lines, and where progress stops. It is still far below the method's own error."""

_PROBE_TOLERANCE = 1e-5
_PATIENCE = 7  # Sweeps that may pass without the change being halved.
_AVERAGED, _REFINEMENTS = 6, 8
_ROUNDS, _RESTARTS = 16, 3
_AGREEMENT = 0.005  # An answer is good enough if the flows through every station agree this well.
_STEADY = 0.002  # Flows stand still if a sweep changes none by more.


def _disagreement(usage: np.ndarray) -> float:
    return float(np.ptp(usage, axis=0).max())


class _Iteration:
    def __init__(self, state: State, tolerance: float) -> None:
        self.state, self.tolerance, self.gain, self.residual = state, tolerance, 1.0, math.inf
        self.best: FixedPoint | None = None
        self.doubt = math.inf  # How far the flows of the best answer so far disagree.

    def sweep(self, hold_pace: bool) -> np.ndarray:
        step = self.state.sweep(self.gain * self.tolerance / 10, hold_pace, self.gain)
        self.residual = float(np.abs(step).max()) / self.gain
        return step

    def point(self, hold_pace: bool) -> FixedPoint:
        state = self.state
        return FixedPoint(state.reports.copy(), state.figures.copy(), state.sweeps, self.residual, hold_pace)

    def settle(self, hold_pace: bool, patience: int, accelerate: bool = True) -> bool:
        """Sweep until converged, or until progress stops."""
        anderson, best, waited = Anderson(), math.inf, 0
        while True:
            step = self.sweep(hold_pace)
            best, waited = (self.residual, 0) if self.residual < best / 2 else (best, waited + 1)
            if self.residual <= self.tolerance or waited >= patience:
                return self.residual <= max(self.tolerance, ACCEPTABLE)
            if accelerate:
                self.state.shift(anderson.correction(self.state.reports, step))

    def attempt(self, hold_pace: bool, patience: int, accelerate: bool = True) -> bool:
        """Settle, and remember the outcome if it is the best so far."""
        self.state.stale[:] = np.inf
        converged = self.settle(hold_pace, patience, accelerate)
        usage = self.state.usage()
        doubt = _disagreement(usage)
        if not converged:
            for _ in range(2):
                self.sweep(hold_pace)
                if np.abs(self.state.usage() - usage).max() > _STEADY * self.gain:
                    return False
            doubt += _AGREEMENT
        if doubt < self.doubt:
            self.best, self.doubt = self.point(hold_pace), doubt
        return converged

    def average_paces(self) -> None:
        """Set each pace to its mean over some sweeps, weighted by how much its buffer was NEAR in each."""
        reports = self.state.reports
        near, sums = reports[:, :, :STOP, NEAR], np.zeros((*reports.shape[:2], 1, COLUMNS))
        for _ in range(_AVERAGED):
            self.state.stale[:] = np.inf
            self.sweep(False)
            sums += near.sum(axis=2, keepdims=True)
        near[..., PACE] = near[..., MASS] * sums[..., PACE] / sums[..., MASS]

    def refine_paces(self) -> None:
        """Move held paces toward those that the buffers now find."""
        near = self.state.reports[:, :, :STOP, NEAR]
        for k in range(_REFINEMENTS):
            if self.doubt < _AGREEMENT:
                return
            unhindered = near[:, :, FAR : FAR + 1]
            held, found = (unhindered[..., column] / unhindered[..., MASS] for column in (PACE, FLOW))
            # A buffer that is seldom NEAR knows little about its pace.
            trust = unhindered[..., MASS] / (unhindered[..., MASS] + _AGREEMENT) / (1.2 + k / 3)
            near[..., PACE] = near[..., MASS] * (held + trust * (found - held))
            self.attempt(True, _PATIENCE)

    def release(self, held: FixedPoint) -> None:
        """Let the paces go gently, and take the outcome if it converges in full with flows that agree as well."""
        self.state.reports[:], self.gain = held.reports, 1 / 2
        self.state.stale[:] = np.inf
        self.settle(False, _PATIENCE)
        if self.residual <= self.tolerance and _disagreement(self.state.usage()) < self.doubt + _AGREEMENT:
            self.best = self.point(False)

    def is_creeping(self) -> bool:
        """Whether plain sweeps keep going one way, and do not swing."""
        steps = np.array([self.sweep(True).ravel() for _ in range(4)][1:])
        return bool(np.linalg.norm(steps.sum(axis=0)) > 0.9 * np.linalg.norm(steps, axis=1).sum())

    def remedy(self) -> None:
        """Try the remedies until one works, or until flows that agree stand still in spite of them."""
        restarts = 0
        for round_ in range(_ROUNDS):
            self.average_paces()
            patience = _PATIENCE + 3 * round_
            if self.attempt(True, patience) or (self.gain < 1 and self.attempt(True, 3 * patience, accelerate=False)):
                self.refine_paces()
                if self.doubt < 10 * _AGREEMENT or round_ >= _RESTARTS:
                    return
            elif round_ > _RESTARTS and self.doubt < 2 * _AGREEMENT:
                return
            if restarts < _RESTARTS and self.is_creeping():
                restarts += 1
                self.state.restart(1 / 3)
                if self.attempt(False, _PATIENCE):
                    return
            else:
                self.gain = max(self.gain / 2, 1 / 16)


def _aim(network: Network) -> float:
    return min(TOLERANCE * max(len(network.capacity) / 50, 1) ** 3, ACCEPTABLE)


def converge(network: Network, start: FixedPoint | None = None) -> FixedPoint:
    """Find the fixed point, from that of a like line if it is given."""
    iteration = _Iteration(State(network, start), _aim(network))
    if iteration.settle(False, _PATIENCE):
        point = iteration.point(False)
        for accelerate in (False, True):  # Near a corner, acceleration can stall just short of the aim.
            if point.residual > iteration.tolerance and iteration.settle(False, _PATIENCE, accelerate):
                point = min(point, iteration.point(False), key=lambda found: found.residual)
        return point
    iteration.remedy()
    if iteration.best is None:
        raise SolverError(
            f"the decomposition did not converge: after {iteration.state.sweeps} sweeps a probability still changes "
            f"by {iteration.residual:.1e}; use method 'simulation'"
        )
    if iteration.best.held and iteration.tolerance <= TOLERANCE:
        iteration.release(iteration.best)
    return iteration.best._replace(sweeps=iteration.state.sweeps)


def follow(network: Network, start: FixedPoint, changed: list[int], probing: bool) -> FixedPoint:
    """The fixed point after the buffers `changed` were resized.

    A probe is a small change that is only compared with its start. It needs fewer digits, and may hold the paces.
    """
    for hold_pace in ((True,) if start.held else (False, True)) if probing else (False,):
        iteration = _Iteration(State(network, start), max(_aim(network), _PROBE_TOLERANCE * probing))
        if hold_pace or not start.held:
            iteration.state.stale[:] = 0.0
            iteration.state.stale[changed] = np.inf
        if iteration.settle(hold_pace, _PATIENCE):
            return iteration.point(hold_pace)
    return converge(network)
