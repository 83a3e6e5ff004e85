"""Time and memory of `fit` as a log grows tenfold."""

import tempfile
from pathlib import Path

import numpy as np

import fluidrel as fr
from benchmarks.timing import best_time, peak_megabytes


def write_log(path, rows):
    rng = np.random.default_rng(0)
    starts = np.datetime64("2020-01-01T00:00:00") + np.cumsum(rng.exponential(120, rows)).astype(int)
    ends = starts + 1 + rng.lognormal(4, 1, rows).astype(int)
    lines = (f"M{k % 20},{start},{end}\n" for k, (start, end) in enumerate(zip(starts, ends, strict=True)))
    path.write_text("machine,start,end\n" + "".join(lines))


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for rows in (100_000, 1_000_000):
            write_log(path, rows)
            seconds = best_time(lambda k: fr.fit(path), 2, 0)
            memory = peak_megabytes(f"import fluidrel as fr; fr.fit({str(path)!r})")
            print(f"{rows:,} rows, {path.stat().st_size / 1e6:.0f} MB: {seconds:.1f} s, {memory:.0f} MB at the peak")


if __name__ == "__main__":
    main()
