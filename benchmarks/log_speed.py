"""Time and memory of `fit` as a log grows tenfold, beside Python's own reader splitting the same file into cells.

Given the folder of another release, it compares the processor time and memory of the two on a million rows instead.
"""

import csv
import subprocess
import sys
import tempfile
from collections import deque
from pathlib import Path

import numpy as np

import fluidrel as fr
from benchmarks.timing import best_time, peak_megabytes

FIRST = np.datetime64("2020-01-01T00:00:00")


def stops(rows, rng):
    starts = FIRST + np.cumsum(rng.exponential(120, rows)).astype(int)
    ends = starts + 1 + rng.lognormal(4, 1, rows).astype(int)
    lines = (f"M{k % 20},{start},{end}\n" for k, (start, end) in enumerate(zip(starts, ends, strict=True)))
    return "machine,start,end\n" + "".join(lines)


def samples(rows, rng):
    """A log of the states of five machines, sampled every ten seconds."""
    spells = np.resize(["Running", "Fault", "Running", "Starved"], rows // 10)
    states = np.repeat(spells, rng.geometric(np.where(spells == "Running", 1 / 200, 1 / 30)))[:rows]
    each = rows // 5
    return "timestamp,machine,state\n" + "".join(
        f"{FIRST + 10 * k},M{m},{states[m * each + k]}\n" for k in range(each) for m in range(5)
    )


def stops_in_shifts(rows, rng):
    """A log of a hundred machines that work two shifts on weekdays, with reasons, durations and dates by day first."""
    worked = np.sort(rng.uniform(0, 250 * 57_600, rows)).astype(int)
    days = worked // 57_600
    starts = np.datetime64("2020-01-06T06:00:00") + (days // 5 * 7 + days % 5) * 86_400 + worked % 57_600
    cells = zip(rng.integers(100, size=rows), starts.tolist(), rng.integers(5, 100, rows), strict=True)
    reasons = rng.choice(["jam", "sensor", "motor", "label"], rows)
    lines = (f"M{m},{t:%d.%m.%Y %H:%M:%S},{n},{why}\n" for (m, t, n), why in zip(cells, reasons, strict=True))
    return "machine,start,duration (s),reason\n" + "".join(lines)


def cost_in(checkout, path):
    """The processor time in seconds and the peak memory in MB of one fit, in a fresh process."""
    code = (
        f"import sys, time; sys.path[:0] = [{str(Path(checkout).resolve())!r}]; import scipy.stats, fluidrel as fr; "
        f"fit = fr.fit; began = time.process_time(); fit({str(path)!r}); print(time.process_time() - began); "
        "print([row.split()[1] for row in open('/proc/self/status') if row.startswith('VmHWM')][0])"
    )
    seconds, peak = subprocess.run([sys.executable, "-P", "-c", code], check=True, capture_output=True).stdout.split()
    return float(seconds), int(peak) / 1024


def compare(other):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for write in (stops, samples, stops_in_shifts):
            path.write_text(write(1_000_000, np.random.default_rng(0)))
            runs = [[cost_in(checkout, path) for checkout in (Path(__file__).parent.parent, other)] for _ in range(2)]
            (seconds, memory), (their_seconds, their_memory) = np.min(runs, axis=0)
            print(
                f"1,000,000 {write.__name__}: {seconds:.1f} s against {their_seconds:.1f} s, and {memory:.0f} MB "
                f"against {their_memory:.0f} MB"
            )


def split(path):
    with open(path, newline="") as file:
        deque(csv.reader(file), 0)


def main():
    idle = peak_megabytes("import scipy.stats, fluidrel.fitting.run")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for write in (stops, samples):
            for rows in (100_000, 1_000_000):
                path.write_text(write(rows, np.random.default_rng(0)))
                seconds, peer = best_time(lambda k: fr.fit(path), 2, 0), best_time(lambda k: split(path), 2, 0)
                memory = peak_megabytes(f"import scipy.stats, fluidrel as fr; fr.fit({str(path)!r})") - idle
                print(
                    f"{rows:,} {write.__name__}, {path.stat().st_size / 1e6:.0f} MB: {seconds:.2f} s, or "
                    f"{seconds / peer:.1f} times csv.reader; {memory:.0f} MB above the {idle:.0f} MB of the libraries"
                )


if __name__ == "__main__":
    compare(sys.argv[1]) if sys.argv[1:] else main()
