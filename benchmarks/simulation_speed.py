"""The simulator's speed and memory.

    python -m benchmarks.simulation_speed [OTHER [NAME ...]]

Alone, it sets the simulator beside SimPy and Cimba on one line. OTHER is a checkout of another release, which is then
the peer on the reference lines, or on those of the named files.
Every run is to ±0.5%.
"""

import json
import statistics
import subprocess
import sys
from pathlib import Path

import fluidrel as fr
from benchmarks.peers import PRECISION, cimba_capability, simpy_capability
from benchmarks.timing import best_time, peak_megabytes

ROOT = Path(__file__).parent.parent

# Times a call on each model that it reads, in whichever checkout it is started in.
TIMER = """
import json, logging, sys, time, fluidrel as fr
logging.disable()
for order in sys.stdin:
    task, model, seed = json.loads(order)
    line, times = fr.parse(model), []
    while len(times) < 3 and sum(times) < 0.1:
        started = time.perf_counter()
        fr.solve(line) if task == "solve" else fr.simulate(line, 0.005, seed, jobs=1)
        times.append(time.perf_counter() - started)
    print(min(times), flush=True)
"""


def beside_release(other, *names):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    timers = [subprocess.Popen([sys.executable, "-c", TIMER], cwd=folder, **pipes) for folder in (other, ROOT)]

    def both(*order):
        """The seconds of the peer and our own. Taking turns spreads a busy spell of the machine over both."""
        found = []
        for timer in timers:
            print(json.dumps(order), file=timer.stdin)
            found.append(float(timer.stdout.readline()))
        return found

    names = names or ("parts", "resources", "simulated", "plants")
    for task, name in [("solve", "parts")] * ("parts" in names) + [("simulate", name) for name in names]:
        models = [case["model"] for case in json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_bytes())]
        for model in models[::6]:  # Loads the compiled code.
            both(task, model, 0)
        theirs, ours = zip(*(both(task, model, seed) for seed, model in enumerate(models)), strict=True)
        ratios, mean = [peer / own for peer, own in zip(theirs, ours, strict=True)], statistics.geometric_mean
        print(
            f"{task} {len(models)} lines of {name}: {1e3 * mean(ours):.1f} ms, {mean(ratios):.2f} times as fast "
            f"({min(ratios):.2f} to {max(ratios):.0f}); {sum(theirs) / sum(ours):.2f} times in all"
        )
    for timer in timers:
        timer.communicate()


def beside_libraries():
    flow = fr.load(ROOT / "models" / "five_machines.json")
    lines, peers = {"flow": flow, "parts": flow.replace(material="parts")}, {}
    for name, peer in {"SimPy": simpy_capability, "Cimba": cimba_capability}.items():
        try:
            capabilities, times = zip(*(peer(flow, seed) for seed in range(5)), strict=True)
        except ImportError:
            print(f"{name} is not installed")
            continue
        peers[name] = statistics.median(times)
        print(f"{name}: capability {statistics.fmean(capabilities):.3f} in {peers[name]:.3f} s")
    for material, line in lines.items():
        times = [best_time(lambda k, m=line, s=seed: fr.simulate(m, PRECISION, s, jobs=1), 3) for seed in range(9)]
        ours = statistics.median(times)
        ratios = ", ".join(f"{seconds / ours:.0f} times as fast as {name}" for name, seconds in peers.items())
        print(f"{material}: capability {fr.simulate(line, 0.001, 0).capability:.3f} in {1e3 * ours:.1f} ms; {ratios}")
        for precision in (0.002, 0.0001):
            model = f"fr.load({str(ROOT / 'models' / 'five_machines.json')!r}).replace(material={material!r})"
            code = f"import fluidrel as fr; [fr.simulate({model}, p, 1) for p in (0.1, 0.1, {precision})]"
            print(f"  ±{precision:.2%}: {peak_megabytes(code):.0f} MB at the peak")


if __name__ == "__main__":
    beside_release(*sys.argv[1:]) if sys.argv[1:] else beside_libraries()
