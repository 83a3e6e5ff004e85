"""The simulator on lines as they run, beside a plain SimPy model, on one core: mean (and least) ratios.

    python -m benchmarks.works_speed

The lines are those of tests/reference/works.json. SimPy gets a flow as parts with fixed cycles, and a place in each
buffer that has none. It has no model of controls, so it runs those lines without them.
"""

import statistics
from collections import defaultdict

import fluidrel as fr
from benchmarks.simpy_works import pace
from benchmarks.timing import best_time, peak_megabytes
from tests.cases import cases


def for_simpy(line):
    """The nearest line of parts that the SimPy model takes."""
    devices = [d.replace(rate=None, cycle_time=d.cycle_time or 1 / d.rate, controls=()) for d in line.devices]
    buffers = [b.replace(capacity=max(round(b.capacity, 0), 1)) for b in line.buffers]
    for k, buffer in enumerate(buffers):
        if buffer.end and buffer.end.rate:
            steady = buffer.end.replace(rate=None, interval=1 / buffer.end.rate)
            buffers[k] = buffer.replace(**{"arrivals" if buffer.arrivals else "demand": steady})
    return line.replace(devices=devices, buffers=buffers, material="parts")


def ratios(line):
    """Our seconds at the default precision; and how many times as fast as SimPy that is, and a unit of time is."""
    (per_time, whole), results = pace(for_simpy(line), 0), {}
    ours = [
        best_time(lambda _, s=seed: results.update({s: fr.simulate(line, seed=s, jobs=1)}), 2, 1) for seed in range(3)
    ]
    simulated = sum(
        r.diagnostics["replications"] * (r.diagnostics["warm_up"] + r.diagnostics["duration"]) for r in results.values()
    )
    return statistics.fmean(ours), whole / statistics.fmean(ours), per_time * simulated / sum(ours)


def main():
    rows, mean = defaultdict(list), statistics.geometric_mean
    for case in cases("works"):
        rows[case["family"]].append(ratios(fr.parse(case["model"])))
    rows["all"] = [row for found in rows.values() for row in found]
    print("| Lines | Time | Times as fast to that precision | For the same simulated time |\n|---|---|---|---|")
    for family, found in rows.items():
        times, *both = zip(*found, strict=True)
        print(f"| {family} | {1e3 * mean(times):.0f} ms |", *(f"{mean(x):,.0f} ({min(x):,.0f}) |" for x in both))
    for name in ("bottling_line", "board_line", "make_to_stock"):
        code = "import fluidrel as fr; [fr.simulate(fr.example({!r}), p, 1) for p in (0.1, 0.1, 0.1, {})]"
        peaks = [f"{peak_megabytes(code.format(name, p)):.0f} MB to ±{p:.2%}" for p in (0.005, 0.0005)]
        print(f"{name}: at the peak", " and ".join(peaks))


if __name__ == "__main__":
    main()
