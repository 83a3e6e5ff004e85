"""The decomposition beside the simulator, its growth with length, and the optimiser's cost in solves."""

import statistics

import fluidrel as fr
from benchmarks.lines import FAMILIES, family_line
from benchmarks.timing import best_time, peak_megabytes


def solve_time(line, repeats=3):
    return best_time(lambda k: fr.solve(line), repeats, 0)


def main():
    small = family_line("equal_speed", 3)
    best_time(lambda k: (fr.solve(small), fr.simulate(small)))
    ratios = []
    for family in FAMILIES:
        lines = [family_line(family, 20, seed) for seed in range(3)]
        times = [
            (solve_time(line), best_time(lambda k, line=line: fr.simulate(line, 0.005, 1), 2, 0)) for line in lines
        ]
        ratios += [slow / fast for fast, slow in times]
        fast, slow = (1e3 * statistics.median(column) for column in zip(*times, strict=True))
        print(
            f"20 devices, {family}: {fast:.0f} ms against {slow:.0f} ms, "
            f"{statistics.median(ratios[-3:]):.1f} times as fast"
        )
    print(f"20 devices, median of all: {statistics.median(ratios):.1f} times as fast")
    for family in ("equal_speed", "unequal_speed", "assembly"):
        short, long = (
            statistics.median(solve_time(family_line(family, n, seed), 1) for seed in range(5)) for n in (100, 1000)
        )
        print(f"{family}: 100 devices in {short:.2f} s, and 1,000 in {long:.1f} s, {long / short:.0f} times as long")
    code = (
        "import fluidrel as fr; from benchmarks.lines import family_line; fr.solve(family_line('unequal_speed', 1000))"
    )
    print(f"1,000 devices: {peak_megabytes(code):.0f} MB at the peak")
    for family in ("equal_speed", "unequal_speed", "mixed_repair", "unreliable_buffers", "assembly"):
        line = family_line(family, 20)
        total = sum(buffer.capacity for buffer in line.buffers)
        costs = [
            best_time(lambda k, line=line, total=total, whole=whole: fr.optimize(line, total, integer=whole), 1, 0)
            for whole in (False, True)
        ]
        real, whole = (cost / solve_time(line) for cost in costs)
        print(f"allocating over 20 devices, {family}: {real:.0f} solves' time, or {whole:.0f} in whole numbers")


if __name__ == "__main__":
    main()
