"""Every method against a long simulation, on random lines that mix all features. No line is left out.

    python -m benchmarks.mixed_accuracy [FIRST_SEED [LINES]]
    python -m benchmarks.mixed_accuracy --flows
    python -m benchmarks.mixed_accuracy --works

The second form judges the default on 500 mixed flows and 500 crowded ones, all with several buffers. The third judges
it on 200 mixed lines as they run, with open ends, conveyors, schedules, rework and controls.

An error counts as within a bound if it is no larger than that bound and the long simulation's, added in quadrature.
"""

import itertools
import math
import statistics
import sys
from collections import Counter, defaultdict
from contextlib import suppress

import fluidrel as fr
from benchmarks.mixed import crowded_flow, mixed_flow, mixed_line
from benchmarks.truth import reference
from benchmarks.works import working_line

METHODS = ("auto", "exact", "decomposition", "triplet", "ddx")
FIGURES = {"capability": "uncertainty", "work_in_process": "work_in_process_uncertainty"}


def errors(result, truth):
    """For each of FIGURES that the result has: its relative error, and whether that is within its bound."""
    found = {}
    for name, bound in FIGURES.items():
        if (value := getattr(result, name)) is not None:
            apart = abs(value - truth[name])
            allowed = math.hypot(getattr(result, bound) * value, truth[bound] * truth[name])
            found[name] = (apart / truth[name] if truth[name] > 1e-9 else apart), apart <= allowed + 1e-9
    return found


def measure(seeds):
    """By a row's title, the errors and the warnings of each line that its method takes."""
    rows = defaultdict(list)
    for line in map(mixed_line, seeds):
        truth = reference(line, 0.001, 10)
        kind = "parts, crews or pallets" if line.material == "parts" or line.crews or line.pallets else "other flows"
        for method in METHODS:
            try:
                result = fr.solve(line, method)
            except fr.FluidrelError:
                if method == "auto":
                    raise
                continue
            titles = [f"`{method}`"] + [f"`{method}`: {kind}"] * (method in ("auto", "decomposition"))
            for title in titles + [f"`auto`: by {result.method}"] * (method == "auto"):
                rows[title].append((errors(result, truth), result.warnings))
    return rows


def cells(found, figure):
    if not (pairs := [each[figure] for each, _ in found if figure in each]):
        return "n/a", "n/a"
    sizes, within = zip(*pairs, strict=True)
    return f"{statistics.fmean(sizes):.2%} ({max(sizes):.1%})", f"{statistics.fmean(within):.1%}"


def flows(first=300_000, count=500):
    print("| Flows | Throughput | Within its bound | Simulated | By the decomposition alone |")
    print("|---|---|---|---|---|")
    for kind in mixed_flow, crowded_flow:
        found, alone, simulated = [], [], 0
        for line in itertools.islice((each for each in map(kind, itertools.count(first)) if each.buffers[1:]), count):
            truth, result = reference(line, 0.002, 2), fr.solve(line)
            found.append(errors(result, truth)["capability"])
            simulated += result.method == "simulation"
            with suppress(fr.SolverError):
                alone.append(errors(fr.solve(line, "decomposition"), truth)["capability"][0])
        sizes, within = zip(*found, strict=True)
        row = [f"{statistics.fmean(each):.2%} ({max(each):.1%})" for each in (sizes, alone)]
        row[1:1] = f"{statistics.fmean(within):.1%}", f"{simulated / count:.0%}"
        print(f"| `{kind.__name__}` |", " | ".join(row), "|", flush=True)


def works(first=300_000, count=200):
    rows, refused = defaultdict(list), Counter()
    for line in map(working_line, range(first, first + count)):
        try:
            result, truth = fr.solve(line), reference(line, 0.002, 4)
        except fr.ModelError as error:
            refused[error.code] += 1
            continue
        for title in ("all", f"by {result.method}"):
            rows[title].append((errors(result, truth), result.warnings))
    print_rows("Answers", rows, sorted(rows))
    print("Refused:", dict(refused))


def print_rows(heading, rows, titles):
    print(
        f"| {heading} | Lines | Throughput | Within its bound | Work in process | Within its bound | With a warning |"
    )
    print("|---|---|---|---|---|---|---|")
    for title in titles:
        found = rows[title]
        row = [title, len(found), *(cell for figure in FIGURES for cell in cells(found, figure))]
        print("|", " | ".join(map(str, [*row, sum(bool(warnings) for _, warnings in found)])), "|")


def main(first=300_000, count=300):
    rows = measure(range(first, first + count))
    print_rows("Method", rows, sorted(rows, key=lambda title: (METHODS.index(title.split("`")[1]), title)))


if __name__ == "__main__":
    forms = {"--flows": flows, "--works": works}
    forms[sys.argv[1]]() if sys.argv[1:] and sys.argv[1] in forms else main(*map(int, sys.argv[1:]))
