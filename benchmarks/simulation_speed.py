"""The simulator beside a plain SimPy model of the same five-machine line, each run to ±0.5%."""

import random
import statistics
import time

import simpy
from scipy import stats

import fluidrel as fr
from benchmarks.timing import best_time, peak_megabytes

PRECISION = 0.005


def simpy_capability(line, seed):
    """The usual model: a process for each machine, parts in stores, and batch means. Returns capability and time."""
    rng, env, made = random.Random(seed), simpy.Environment(), [0]
    stores = [None, *(simpy.Store(env, int(buffer.capacity)) for buffer in line.buffers), None]

    def machine(device, source, sink):
        life = rng.expovariate(device.failure_rate)
        while True:
            if source:
                yield source.get()
            work = 1 / device.rate
            while life < work:
                yield env.timeout(life + rng.expovariate(device.repair_rate))
                work, life = work - life, rng.expovariate(device.failure_rate)
            yield env.timeout(work)
            life -= work
            if sink:
                yield sink.put(None)
            else:
                made[0] += 1

    for k, device in enumerate(line.devices):
        env.process(machine(device, stores[k], stores[k + 1]))
    started, batches, length = time.perf_counter(), [], 2000
    env.run(length)
    while len(batches) < 20 or stats.t.ppf(0.975, len(batches) - 1) * stats.sem(batches) > PRECISION * statistics.fmean(
        batches
    ):
        made[0] = 0
        env.run(env.now + length)
        batches.append(made[0] / length)
    return statistics.fmean(batches), time.perf_counter() - started


def main():
    line = fr.load("models/five_machines.json")
    quick, runs = [], []
    for turn in range(5):  # Taking turns spreads a busy spell of the machine over both.
        seeds = range(5 * turn, 5 * turn + 5)
        quick += [best_time(lambda k, seed=seed: fr.simulate(line, PRECISION, seed), 2, 1) for seed in seeds]
        runs.append(simpy_capability(line, turn))
    capabilities, times = zip(*runs, strict=True)
    ours, peer = statistics.median(quick), statistics.median(times)
    print(f"±0.5% in {1e3 * ours:.1f} ms against {peer:.1f} s, {peer / ours:.0f} times as fast")
    print(
        f"capability {fr.simulate(line, 0.001, 0).capability:.3f} as a flow, "
        f"{statistics.fmean(capabilities):.3f} as parts"
    )
    for precision in (0.001, 0.0001):
        code = f"import fluidrel as fr; fr.simulate(fr.load('models/five_machines.json'), {precision}, 1)"
        print(f"±{precision:.2%}: {peak_megabytes(code):.0f} MB at the peak")
    covered = []
    for name in ("equal_rates", "faster_input", "faster_output", "bottling"):
        small = fr.load(f"models/{name}.json")
        truth, runs = fr.solve(small).capability, (fr.simulate(small, PRECISION, len(covered) + k) for k in range(250))
        covered += [abs(run.capability - truth) <= run.capability_half_width for run in list(runs)]
    print(f"{statistics.fmean(covered):.1%} of {len(covered):,} intervals cover the exact capability")


if __name__ == "__main__":
    main()
