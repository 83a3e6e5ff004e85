"""The simulator on lines as they run, beside a plain SimPy model, on one core and to the same precision.

    python -m benchmarks.works_speed

The lines are those of tests/reference/works.json. SimPy gets a flow as parts with fixed cycles, and a place in each
buffer that has none. It has no model of controls, so it runs those lines without them.
"""

import statistics
from collections import defaultdict

import fluidrel as fr
from benchmarks.simpy_works import to_default_precision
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


def main():
    rows = defaultdict(list)
    for case in cases("works"):
        line = fr.parse(case["model"])
        ours = statistics.fmean(
            best_time(lambda _, m=line, s=seed: fr.simulate(m, seed=s, jobs=1), 2, 1) for seed in range(3)
        )
        rows[case["family"]].append((ours, to_default_precision(for_simpy(line), 0) / ours))
    rows["all"] = [row for found in rows.values() for row in found]
    print("| Lines | Time | Times as fast as SimPy |\n|---|---|---|")
    for family, found in rows.items():
        (times, ratios), mean = zip(*found, strict=True), statistics.geometric_mean
        print(
            f"| {family} | {1e3 * mean(times):.0f} ms | {mean(ratios):.0f} ({min(ratios):.0f} to {max(ratios):.0f}) |"
        )
    for name in ("bottling_line", "board_line", "make_to_stock"):
        code = "import fluidrel as fr; [fr.simulate(fr.example({!r}), p, 1) for p in (0.1, 0.1, 0.1, {})]"
        peaks = [f"{peak_megabytes(code.format(name, p)):.0f} MB to ±{p:.2%}" for p in (0.005, 0.0005)]
        print(f"{name}: at the peak", " and ".join(peaks))


if __name__ == "__main__":
    main()
