"""Timing and memory, with one BLAS thread and compiled code already loaded."""

import subprocess
import sys
import time
from pathlib import Path

import scipy.linalg  # noqa: F401  # Its BLAS must be loaded before threads are limited.
from threadpoolctl import threadpool_limits

threadpool_limits(1)


def best_time(work, repeats=5, warm_up=4):
    """The shortest of several runs of work(k), in seconds."""
    times = []
    for k in range(warm_up + repeats):
        started = time.perf_counter()
        work(k)
        times.append(time.perf_counter() - started)
    return min(times[warm_up:])


def time_in(checkout, benchmark, task):
    """A benchmark's `task_time`, in a fresh process with the fluidrel of another checkout, or of this one for None."""
    root = Path(__file__).parent.parent
    code = (
        f"import sys; sys.path[:0] = [{str(Path(checkout or root).resolve())!r}]; import fluidrel; "
        f"sys.path[:0] = [{str(root)!r}]; from benchmarks.{benchmark} import task_time; print(task_time({task!r}))"
    )
    return float(subprocess.run([sys.executable, "-P", "-c", code], check=True, capture_output=True).stdout)


def peak_megabytes(code):
    """The peak resident memory of a fresh process that runs this code. Needs Linux."""
    report = "\nprint([row.split()[1] for row in open('/proc/self/status') if row.startswith('VmHWM')][0])"
    done = subprocess.run([sys.executable, "-c", code + report], check=True, capture_output=True, text=True)
    return int(done.stdout.split()[-1]) / 1024
