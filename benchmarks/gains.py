"""Gains of random changes to generated lines, beside long paired runs with another seed.

    python -m benchmarks.gains [--calibrate] [--first SEED] [--count LINES]

It tells how often the stated bound covers the gain, and how wide it is. With --calibrate it prints the weights of
fluidrel/methods/gain_uncertainty.py instead, from other lines.
"""

import argparse
import hashlib
import json
from contextlib import suppress

import numpy as np
from joblib import Parallel, delayed

import fluidrel as fr
from benchmarks.calibration import fit_weights
from benchmarks.lines import FAMILIES, family_line
from benchmarks.mixed import mixed_flow, mixed_line
from benchmarks.plants import PLANTS, plant_line, spread
from benchmarks.truth import CACHE
from fluidrel.design.levers import is_whole, usual_parameters
from fluidrel.methods.contract import Estimate
from fluidrel.methods.gain_uncertainty import WEIGHTS, error_indicators
from fluidrel.model.distance import distance

CHANGES = 8  # For each line.
FIRST_JUDGED = 10_000  # Lower seeds are for calibration.
_KEYS = ("rate", "capacity", "mttr", "mtbf", "other")


def some_line(seed):
    """By its seed: a flow that mixes all features, a plant, a textbook line, or a line with any features at all."""
    turn, size = seed // 4, 3 + seed // 4 % 9
    if seed % 4 == 1:
        return plant_line(list(PLANTS)[turn % len(PLANTS)], size + 2, seed)
    if seed % 4 == 2:
        return family_line(FAMILIES[turn % len(FAMILIES)], size, seed)
    return (mixed_line if seed % 4 else mixed_flow)(500_000 + seed)


def some_changes(line, rng):
    """Scenarios that change one number or a few, mostly for the better, by a few percent or up to three times."""
    known, scenarios = usual_parameters(line), {}
    groups = [[name for name in known if name.endswith(key)] for key in _KEYS[:-1]]
    groups += [[name for name in known if not name.endswith(_KEYS)] + [f"{d.name}.count" for d in line.devices]]
    groups = [groups[k] for k in (0, 0, 1, 1, 2, 2, 3, 4) if groups[k]]
    while len(scenarios) < CHANGES:
        values = {}
        for _ in range(rng.choice([1, 1, 1, 1, 2, 4])):
            name = str(rng.choice(groups[rng.integers(len(groups))]))
            old, is_rate = known[name].value if name in known else 1, name.endswith("rate")
            factor = 1 + (spread(rng, 0.02, 0.3) if is_rate else spread(rng, 0.08, 2))
            new = (old or 1) * factor ** (1 if (rng.random() < 0.8) != name.endswith(("mttr", "scrap", "cv")) else -1)
            is_counted = name not in known or is_whole(line, known[name])
            values[name] = (round(new) if round(new) != old else old + 1) if is_counted else new
        with suppress(fr.ModelError):
            scenarios[str(len(scenarios))] = line.with_values(values)
    return scenarios


def true_gains(line, scenarios):
    """Each scenario's gain in long paired runs, and its half-width."""
    key = json.dumps([model.to_dict() for model in (line, *scenarios.values())])
    file = CACHE / f"gains-{hashlib.sha256(key.encode()).hexdigest()[:20]}.json"
    if not file.exists():
        found = fr.what_if(
            line, scenarios, "simulation", precision=0.0015, seed=1, max_seconds=3, jobs=1, progress=lambda done: None
        )
        CACHE.mkdir(exist_ok=True)
        file.write_text(json.dumps([(s.gain, s.gain_uncertainty) for s in found.scenarios.values()]), encoding="utf-8")
    return json.loads(file.read_text(encoding="utf-8"))


def rows(seed, method):
    """For each scenario of a line: the base, the scenario, their distance, the true gain and its half-width."""
    line = some_line(seed)
    scenarios = some_changes(line, np.random.default_rng([6, seed]))
    try:
        found = fr.what_if(line, scenarios, method, jobs=1, progress=lambda done: None)
    except fr.FluidrelError as error:
        print(f"{line.name}: {error}")
        return []
    pairs = zip(found.scenarios.values(), true_gains(line, scenarios), strict=True)
    return [(found.base, each, distance(line, each.model), *truth) for each, truth in pairs]


def all_rows(seeds, method):
    return [row for some in Parallel(-1)(delayed(rows)(seed, method) for seed in seeds) for row in some]


def calibrate():
    signs, errors = [], []
    for base, each, apart, gain, half_width in all_rows([s for s in range(480) if s % 4 < 3], "decomposition"):
        if max(base.uncertainty, each.uncertainty) <= 0.02 and half_width < 0.002:
            ratio = each.value / base.value
            signs.append(error_indicators(Estimate.of(base.result, base=base.model), Estimate.of(each.result), apart))
            errors.append(np.sqrt(max((each.gain - gain) ** 2 - half_width**2 / 4, 0)) / ratio)  # Less the runs' noise.
    print(f"{len(errors)} gains\nWEIGHTS = {fit_weights(signs, errors, list(WEIGHTS), (0.95, 0.96, 0.97))}")


def tell(title, found):
    columns = [(each.gain, each.gain_uncertainty, each.resolved, *truth) for _, each, _, *truth in found]
    gain, bound, resolved, truth, half_width = np.array(columns).T
    error, real = np.abs(gain - truth), np.abs(truth) > 0.003
    covered, strictly = (np.mean(error <= limit + 1e-9) for limit in (np.hypot(bound, half_width), bound))
    cells = f"{np.median(error):.3%} | {np.median(bound):.3%} | {covered:.1%} ({strictly:.1%})"
    print(f"| {title} | {len(found):,} | {cells} | {resolved[real].mean():.0%} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--calibrate", action="store_true")
    parser.add_argument("--first", type=int, default=FIRST_JUDGED)
    parser.add_argument("--count", type=int, default=160)
    asked = parser.parse_args()
    if asked.calibrate:
        return calibrate()
    seeds = range(asked.first, asked.first + asked.count)
    found = all_rows(seeds, "auto")
    print("| Gains | How many | Median error | Median bound | Covered (truth taken as exact) | Resolved |")
    for title, wanted in (("From equations", False), ("From paired runs", True)):
        tell(title, [row for row in found if ("simulation" in (row[0].method, row[1].method)) == wanted])
    tell("The decomposition by name", all_rows(seeds, "decomposition"))


if __name__ == "__main__":
    main()
