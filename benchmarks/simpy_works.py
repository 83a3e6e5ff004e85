"""A plain SimPy model of a serial line of parts with arrivals, demand, conveyors, schedules and rework.

It shares no code with fluidrel's simulator, and so checks it as well as being its peer for speed. It has a process for
each machine, one for each open end, and one for each part on a conveyor.
"""

import itertools
import math
import random
import statistics
import time

from scipy import stats

BATCH = 2400.0  # The first is the warm-up.


def _sampler(rng, given):
    """A function that draws a duration, which is fixed or has one of the distributions that the benchmarks use."""
    if isinstance(given, float):
        return lambda: given
    if given.dist == "triangular":
        return lambda: rng.triangular(given.low, given.high, given.mode)
    if given.dist == "normal":
        return lambda: next(x for x in iter(lambda: rng.gauss(given.mean, given.sd), None) if x > 0)
    if given.dist == "lognormal":
        return lambda: rng.lognormvariate(given.mu, given.sigma)
    shape = getattr(given, "cv", 1) ** -2
    return lambda: rng.gammavariate(shape, given.mean / shape)


class _Clock:
    """The working time of a machine with at most one break in each period."""

    def __init__(self, line, name):
        own = [each for each in line.schedules if name in (each.devices or [name])]
        self.period, (self.start, self.end) = (own[0].period, own[0].off[0]) if own else (math.inf, (math.inf,) * 2)

    def wait(self, now):
        """The time until the machine is on."""
        return self.end - now % self.period if self.start <= now % self.period < self.end else 0.0

    def span(self, now, work):
        """The calendar time that this much working time takes from now, when the machine is on."""
        ahead = self.start - now % self.period + (self.period if now % self.period >= self.end else 0)
        if work <= ahead:
            return work
        return work + (self.end - self.start) * math.ceil((work - ahead) / (self.period - self.end + self.start))


class Model:
    """The line, whose devices and buffers must be listed in flow order, with a capacity of at least 1."""

    def __init__(self, line, seed):
        import simpy

        self.env, self.rng = simpy.Environment(), random.Random(seed)
        self.counts = dict.fromkeys(("made", "came", "lost", "asked", "late"), 0)
        self.inside, self.area, self.since = 0, 0.0, 0.0
        self.places = {b.name: simpy.Container(self.env, b.capacity) for b in line.buffers}
        self.ready = {b.name: simpy.Container(self.env) for b in line.buffers}
        self.returns, self.bells = {d.name: 0 for d in line.devices}, {d.name: self.env.event() for d in line.devices}
        for device in line.devices:
            sides = (
                next((b for b in line.buffers if device.name in getattr(b, side)), None)
                for side in ("downstream", "upstream")
            )
            self.env.process(self.machine(device, _Clock(line, device.name), *sides))
        for buffer in line.buffers:
            if buffer.end:
                self.env.process(self.arrivals(buffer) if buffer.arrivals else self.customers(buffer))

    def change(self, parts):
        self.area, self.since = self.area + self.inside * (self.env.now - self.since), self.env.now
        self.inside += parts

    def ring(self, name):
        if not self.bells[name].triggered:
            self.bells[name].succeed()

    def deliver(self, buffer):
        self.ready[buffer.name].put(1)
        for name in buffer.downstream:
            self.ring(name)

    def travel(self, buffer):
        yield self.env.timeout(buffer.travel_time)
        self.deliver(buffer)

    def enter(self, buffer):
        self.env.process(self.travel(buffer)) if buffer.travel_time else self.deliver(buffer)

    def machine(self, device, clock, source, sink):
        env, rng, name, cycle = self.env, self.rng, device.name, _sampler(self.rng, device.cycle_time)
        life = rng.expovariate(1 / device.mtbf) if device.mtbf else math.inf
        while True:
            if pause := clock.wait(env.now):
                yield env.timeout(pause + 1e-9)
            if self.returns[name]:
                self.returns[name] -= 1
            elif not source:
                self.change(1)
            elif self.ready[source.name].level:
                self.ready[source.name].get(1)
                self.places[source.name].get(1)
            else:
                self.bells[name] = env.event()
                yield self.bells[name]
                continue
            work = whole = cycle()
            while life < work:
                whole += rng.expovariate(1 / device.mttr)
                work, life = work - life, rng.expovariate(1 / device.mtbf)
            life -= work
            yield env.timeout(clock.span(env.now, whole))
            if device.rework and rng.random() < device.rework.share:
                self.returns[device.rework.to] += 1
                self.ring(device.rework.to)
            elif rng.random() < device.scrap:
                self.change(-1)
            elif sink:
                yield self.places[sink.name].put(1)
                self.enter(sink)
            else:
                self.counts["made"] += 1
                self.change(-1)

    def arrivals(self, buffer):
        interval, places = _sampler(self.rng, buffer.arrivals.interval), self.places[buffer.name]
        while True:
            yield self.env.timeout(interval())
            for _ in range(buffer.arrivals.batch):
                self.counts["came"] += 1
                if places.level == places.capacity:
                    self.counts["lost"] += 1
                    continue
                self.change(1)
                places.put(1)
                self.enter(buffer)
                if buffer.arrivals.batch > 1:
                    yield self.env.timeout(0)  # An idle machine takes this part before the next is counted.
                    yield self.env.timeout(0)

    def customer(self, buffer):
        yield self.ready[buffer.name].get(1)
        self.places[buffer.name].get(1)
        self.counts["made"] += 1
        self.change(-1)

    def customers(self, buffer):
        interval = _sampler(self.rng, buffer.demand.interval)
        while True:
            yield self.env.timeout(interval())
            is_late = not self.ready[buffer.name].level
            self.counts["asked"] += 1
            self.counts["late"] += is_late
            if buffer.demand.backlog or not is_late:
                self.env.process(self.customer(buffer))

    def batches(self):
        """The figures of one batch after another, from the end of the warm-up on."""
        for k in itertools.count():
            self.counts, self.area = dict.fromkeys(self.counts, 0), 0.0
            self.env.run(self.env.now + BATCH)
            self.change(0)
            made, came, lost, asked, late = self.counts.values()
            if k:
                yield {"capability": made / BATCH, "work_in_process": self.area / BATCH} | {
                    "lost": lost / (came or 1),
                    "fill_rate": 1 - late / (asked or 1),
                }


def summary(batches):
    """The mean of each figure over some batches, and the half-width of its 95% confidence interval."""
    columns, student = (
        {key: [each[key] for each in batches] for key in batches[0]},
        stats.t.ppf(0.975, len(batches) - 1),
    )
    return {key: (statistics.fmean(x), student * statistics.stdev(x) / len(x) ** 0.5) for key, x in columns.items()}


def pace(line, seed, count=12):
    """The seconds for a unit of simulated time, and those needed for ±0.5% in throughput and ±3% in work in process.

    The second follows from `count` batches, since a half-width shrinks with the root of a run's length.
    """
    started = time.process_time()
    batches = list(itertools.islice(Model(line, seed).batches(), count))
    each = (time.process_time() - started) / (count + 1)
    needed = (
        (1.96 * statistics.stdev(values) / (precision * statistics.fmean(values))) ** 2
        for key, precision in (("capability", 0.005), ("work_in_process", 0.03))
        for values in [[batch[key] for batch in batches]]
    )
    return each / BATCH, each * (1 + max(*needed, 1))
