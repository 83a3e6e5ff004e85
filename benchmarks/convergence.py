"""The decomposition on 2,000 awkward lines."""

import statistics

from joblib import Parallel, delayed

import fluidrel as fr
from benchmarks.lines import awkward_line

COUNT = 2000


def attempt(seed):
    try:
        return fr.solve(awkward_line(seed), "decomposition")
    except fr.SolverError as error:
        print(f"line {seed}: {error}")
        return None


def main():
    results = [result.to_dict() for result in map(attempt, range(5)) if result]  # Compiles once, for all workers.
    results += [
        result.to_dict() for result in Parallel(-1)(delayed(attempt)(seed) for seed in range(5, COUNT)) if result
    ]
    sweeps = sorted(result["diagnostics"].get("iterations", 0) for result in results)
    doubted = sum(any("replaced by a fit" not in warning for warning in result["warnings"]) for result in results)
    print(f"{len(results):,} of {COUNT:,} converged, {doubted} of them with a warning")
    print(
        f"sweeps: median {statistics.median(sweeps):.0f}, 99th percentile {sweeps[len(sweeps) * 99 // 100]}, "
        f"most {sweeps[-1]}"
    )


if __name__ == "__main__":
    main()
