"""How often the simulator's 95% intervals hold the true figure, over many seeds.

    python -m benchmarks.coverage [SEEDS]

The truth is the exact answer where there is one, and otherwise a run about a hundred times as long.
"""

import sys

import numpy as np

import fluidrel as fr
from benchmarks.features import feature_line
from benchmarks.lines import family_line
from benchmarks.plants import plant_line

FIGURES = ("capability", "work_in_process", "lead_time", "availability")


def lines():
    yield from ((name, fr.example(name)) for name in ("equal_rates", "faster_input", "bottling", "weaving_shop"))
    yield "two machines of parts", feature_line("exponential_cycles", 2)
    yield from ((name, fr.example(name)) for name in ("five_machines", "manual_assembly", "welding_cell", "conwip"))
    yield from ((name, feature_line(name, 8)) for name in ("fixed_cycles", "manual_work", "banks", "pallets_for_parts"))
    yield "general_times", family_line("general_times", 8)
    yield "long_balanced", plant_line("long_balanced", 40)


def truth(line):
    result = fr.solve(line)
    return result if result.exact else fr.simulate(line, 0.0003, 10**9, progress=lambda done: None)


def main(seeds=1000):
    print("| Line | Truth |", " | ".join(name.replace("_", " ") for name in FIGURES), "|")
    every = []
    for k, (name, line) in enumerate(lines()):
        true, runs = truth(line), (fr.simulate(line, seed=k * seeds + seed) for seed in range(seeds))
        hits = [[abs(getattr(r, f) - getattr(true, f)) <= getattr(r, f"{f}_half_width") for f in FIGURES] for r in runs]
        every += hits
        print(f"| {name} | {true.method} |", " | ".join(f"{share:.1%}" for share in np.mean(hits, axis=0)), "|", flush=True)
    print("| all | |", " | ".join(f"{share:.1%}" for share in np.mean(every, axis=0)), "|")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
