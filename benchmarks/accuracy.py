"""Each approximation against the simulator on generated lines. Rewrites the table and plots of docs/accuracy.md."""

import re
import statistics
from collections import defaultdict
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fluidrel as fr
from benchmarks.lines import FAMILIES, family_line
from benchmarks.timing import best_time

SIZES = (3, 4, 5, 6, 8, 10, 12, 15, 20, 30)
METHODS = {"decomposition": "#2a7f62", "triplet": "#e9b44c", "ddx": "#b5403c"}
DOCS = Path(__file__).parent.parent / "docs"


def measure():
    """For each method, the family, size, error and time on each line that it applies to."""
    rows = defaultdict(list)
    for family in FAMILIES:
        for size in SIZES:
            line = family_line(family, size)
            truth = fr.simulate(line, 0.001 if size < 15 else 0.002, seed=1)
            rows["simulation to ±0.5%"].append(
                (family, size, 0.0, best_time(lambda k, line=line: fr.simulate(line, 0.005, 2), 1, 0))
            )
            for method in METHODS:
                try:
                    error = fr.solve(line, method).capability / truth.capability - 1
                except fr.FluidrelError:
                    continue
                rows[method].append(
                    (family, size, abs(error), best_time(lambda k, line=line, m=method: fr.solve(line, m), 1, 0))
                )
        print(family, flush=True)
    return rows


def errors_of(rows, family=None):
    """A method counts for a family only if it applies to all its lines."""
    whole = {name for name in FAMILIES if sum(row[0] == name for row in rows) == len(SIZES)}
    return [error for name, _, error, _ in rows if name in whole and family in (None, name)]


def table(rows):
    lines = ["| Family | " + " | ".join(METHODS) + " |", "|---" * (len(METHODS) + 1) + "|"]
    for family in (*FAMILIES, None):
        found = (errors_of(rows[method], family) for method in METHODS)
        cells = [f"{statistics.fmean(errors):.2%} ({max(errors):.1%})" if errors else "n/a" for errors in found]
        lines.append(f"| {family.replace('_', ' ') if family else '**all that apply**'} | {' | '.join(cells)} |")
    return "\n".join(lines)


def plots(rows):
    figure = Figure(figsize=(10, 7), layout="constrained")
    axes = figure.subplot_mosaic([["family", "family"], ["length", "time"]])
    for k, (method, colour) in enumerate(METHODS.items()):
        means = [100 * statistics.fmean(errors_of(rows[method], family) or [np.nan]) for family in FAMILIES]
        axes["family"].bar(np.arange(len(FAMILIES)) + 0.27 * (k - 1), means, 0.27, color=colour, label=method)
        by_size = [100 * statistics.fmean(row[2] for row in rows[method] if row[1] == size) for size in SIZES]
        axes["length"].plot(SIZES, by_size, "o-", color=colour, markersize=3)
    for method, found in rows.items():
        times = [1e3 * statistics.median(row[3] for row in found if row[1] == size) for size in SIZES]
        axes["time"].semilogy(SIZES, times, "o-", color=METHODS.get(method, "#26313a"), markersize=3, label=method)
    axes["family"].set_xticks(range(len(FAMILIES)), [family.replace("_", "\n") for family in FAMILIES], fontsize=8)
    axes["family"].set(ylabel="mean error in capability, %")
    axes["length"].set(xlabel="devices", ylabel="mean error in capability, %")
    axes["time"].set(xlabel="devices", ylabel="median time, ms")
    for name in ("family", "time"):
        axes[name].legend(frameon=False, fontsize=8)
    return figure


def main():
    rows = measure()
    fr.save_figure(plots(rows), DOCS / "images" / "accuracy.svg")
    page = DOCS / "accuracy.md"
    text = re.sub(
        r"\| Family \|.*?\n\n", table(rows) + "\n\n", page.read_text(encoding="utf-8"), count=1, flags=re.DOTALL
    )
    page.write_text(text, encoding="utf-8")
    print(table(rows))


if __name__ == "__main__":
    main()
