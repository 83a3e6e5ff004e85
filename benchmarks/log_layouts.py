"""Simulated histories of machines, written as logs in random layouts, with the means that they should give.

Titles, states and names are mostly made-up words, so that no list of words can help. Times are in minutes.
"""

import csv
import datetime
import io
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

MONDAY = datetime.datetime(2027, 3, 1)
DAY = 1440
CALENDARS = {  # The working days, and the opening and length of each.
    "continuous": (range(7), 0, DAY),
    "Mon-Fri 06:00-22:00": (range(5), 360, 960),
    "Mon-Fri 08:00-16:00": (range(5), 480, 480),
    "Mon-Sat 06:00-22:00": (range(6), 360, 960),
    "Mon-Fri 22:00-06:00": (range(5), 1320, 480),
    "Mon-Fri 06:00-06:00": (range(5), 360, DAY),
    "05:00-23:00": (range(7), 300, 1080),
}
FORMS = ("stops", "states", "changes", "samples", "alarms")
DATES = ("%Y-%m-%d", "%d.%m.%Y", "%d %b %Y", "%Y/%m/%d")
ENGLISH = {"machine": "machine", "start": "start", "end": "end", "state": "state", "end_date": "end date"}


@dataclass
class Case:
    """A log, and what is known about it.

    Attributes:
        truth: Each machine's mean uptime and downtime in the simulated history.
        given: The filters that its owner would give at once, since only they know what a class of rows means.
        settings: The further options that say exactly how to read it.
    """

    form: str
    text: str = ""
    truth: dict = field(default_factory=dict)
    given: dict = field(default_factory=dict)
    settings: dict = field(default_factory=dict)


class Plant:
    """A calendar, and the history of some machines on the clock of its working time."""

    def __init__(self, rng, form):
        self.rng = rng
        self.shift = "continuous" if rng.random() < 0.35 else str(rng.choice(list(CALENDARS)))
        self.days, self.opens, self.length = CALENDARS[self.shift]
        mtbf = np.exp(rng.uniform(np.log(40), np.log(400 if form == "samples" else 2500)))
        self.horizon = mtbf * rng.integers(35, 45 if form == "samples" else 140)
        self.mttr = mtbf * rng.uniform(0.1 if form == "samples" else 0.03, 0.25)
        count = rng.integers(1, 3 if form == "samples" else 5)
        self.spells = {word(rng).title(): self._history(mtbf, k, form) for k in range(count)}

    def _draw(self, mean):
        family, rng = self.rng.integers(3), self.rng
        draws = (lambda: rng.exponential(), lambda: rng.lognormal(-0.32, 0.8), lambda: rng.weibull(2) / 0.8862)
        return lambda: max(round(60 * mean * draws[family]()), 2) / 60

    def _history(self, mtbf, position, form):
        """One machine's spells as (start, end, state). Any but the first may join late or leave early."""
        rng, scale = self.rng, self.rng.uniform(0.6, 1.2)
        up, down, other = self._draw(mtbf * scale), self._draw(self.mttr * scale), self._draw(self.mttr)
        now, last = 0.0, self.horizon
        if position and rng.random() < 0.3:
            now, last = (round(rng.uniform(0.2, 0.6) * last), last) if rng.random() < 0.5 else (0, last / 2)
        pauses, spells = 0.3 * (position % 2 == 0 and form != "alarms" and rng.random() < 0.5), []
        while now < last:
            running = up()
            part = round(60 * running * rng.uniform(0.2, 0.8)) / 60
            paused = rng.random() < pauses and running > 1
            parts = [("up", part), ("other", other()), ("up", running - part)] if paused else [("up", running)]
            for state, length in [*parts, ("down", down())]:
                spells.append((now, now := now + length, state))
        return [*spells, (now, now + up() / 2, "up")]

    def means(self, name):
        up, down = ([b - a for a, b, own in self.spells[name] if own == state] for state in ("up", "down"))
        return sum(up) / len(down), sum(down) / len(down)

    def moment(self, worked, closing=False):
        """The time at which so much had been worked. With `closing`, a day's end is not the next day's opening."""
        day, rest = divmod(round(60 * worked) - closing, 60 * self.length)
        week, day = divmod(day, len(self.days))
        return MONDAY + datetime.timedelta(days=7 * week + day, minutes=self.opens, seconds=rest + closing)

    def pieces(self, start, end, step):
        """The times of a spell, which is cut at every `step` of working time if that is given."""
        cuts = np.arange(start // step + 1, -(-round(end, 6) // step)) * step if step else ()
        edges = [start, *(cut for cut in cuts if start + 1e-6 < cut < end - 1e-6), end]
        return [(self.moment(a), self.moment(b, True)) for a, b in pairwise(edges)]


def word(rng):
    """A word of no language."""
    return "".join(rng.choice(list("bdgjkqvxzñł")) + rng.choice(list("aeiouyäø")) for _ in range(rng.integers(3, 5)))


def _rows(plant, form, rng):
    """The log's rows as (machine, start, end, state)."""
    step = plant.length / rng.integers(1, 4) if rng.random() < 0.5 else None
    if form == "samples":
        step = max(round(plant.mttr * rng.choice([3, 6, 30], p=[0.5, 0.4, 0.1]) * 2), 1) / 60
    for name, spells in plant.spells.items():
        for start, end, state in spells:
            if form == "samples":
                ticks = np.arange(-(-start // step), -(-end // step))
                yield from ((name, plant.moment(k * step), None, state) for k in ticks)
            elif form == "changes":
                yield name, plant.moment(start), None, state
            elif form == "states" or state != "up":
                yield from ((name, a, b, state) for a, b in plant.pieces(start, end, step))
            if form == "alarms" and state == "down":  # Messages follow each fault, while the machine runs.
                for _ in range(rng.integers(1, 5)):
                    begin, end = end, end + round(60 * plant.mttr * rng.uniform(0.05, 0.3) + 1) / 60
                    yield name, plant.moment(begin), plant.moment(end, True), "message"


def _duration(rng):
    """A suffix for the title of a column of durations, and a function that spells so many seconds."""
    return [
        (" (s)", lambda s: f"{s:.0f}"),
        (" (min)", lambda s: f"{s / 60:.4f}"),
        ("_h", lambda s: f"{s / 3600:.6f}"),
        ("", lambda s: f"{s // 3600:.0f}:{s % 3600 // 60:02.0f}:{s % 60:02.0f}"),
        ("", lambda s: f"{s // 3600:.0f}h {s % 3600 // 60:.0f}m {s % 60:.0f}s"),
    ][rng.integers(5)]


def _time_columns(rows, rng):
    """The columns of times, as lists of cells by role, and a suffix for the title of the durations."""
    starts, ends, date = [row[1] for row in rows], [row[2] for row in rows], rng.choice(DATES)
    split, suffix = rng.random() < 0.4, ""

    def spelt(times, spelling):
        return [f"{time:{spelling}}" for time in times]

    columns = {"date": spelt(starts, date)} if split else {}
    columns["start"] = spelt(starts, "%H:%M:%S" if split else f"{date} %H:%M:%S")
    if ends[0] is not None:
        lengths = [(end - start).total_seconds() for start, end in zip(starts, ends, strict=True)]
        if rng.random() < 0.3:
            suffix, spell = _duration(rng)
            columns["duration"] = list(map(spell, lengths))
        else:
            if split and (max(lengths) >= 60 * DAY or rng.random() < 0.5):
                columns["end_date"] = spelt(ends, date)
            columns["end"] = spelt(ends, "%H:%M:%S" if split else f"{date} %H:%M:%S")
    return columns, suffix


def _extras(rows, rng):
    """Columns that say nothing about the stops: numbers, crews, reasons, measurements and later times."""
    crews, reasons = ([word(rng) for _ in range(count)] for count in (3, 5))
    makers = [
        lambda k, row: 300100 + k,
        lambda k, row: crews[(row[1].hour + 2) // 8 % 3],
        lambda k, row: "" if row[3] == "up" else reasons[rng.integers(5)],
        lambda k, row: f"{rng.normal(60, 5):.2f}",
        lambda k, row: "Z1",
        lambda k, row: f"{(row[2] or row[1]) + datetime.timedelta(days=int(rng.integers(1, 9))):%Y-%m-%d}",
    ]
    return [[make(k, row) for k, row in enumerate(rows)] for make in makers if rng.random() < 0.3]


def random_case(seed):
    """The case with this seed."""
    rng = np.random.default_rng(seed)
    case = Case(form := FORMS[seed % len(FORMS)])
    plant = Plant(rng, form)
    rows = list(_rows(plant, form, rng))
    if rng.random() < 0.7:
        rows.sort(key=lambda row: row[1], reverse=bool(rng.random() < 0.2))
    columns, suffix = _time_columns(rows, rng)
    if len(plant.spells) > 1 or rng.random() < 0.6:
        columns["machine"] = [row[0] for row in rows]
    names = {state: word(rng) for state in ("up", "down", "other", "message")}
    if form == "stops":  # As in "not planned" and "planned".
        names["down"] = f"{rng.choice(['não', 'nicht', 'non', 'nie', 'ikke'])} {names['other']}"
    elif rng.random() < 0.3:
        names = {"up": "Running", "down": "Fault", "other": "Starved", "message": "OK"}
    columns["state"] = [names[row[3]] for row in rows]

    is_english = rng.random() < 0.3
    titles = {role: ENGLISH.get(role, role) if is_english else word(rng).title() for role in columns}
    if form in ("stops", "alarms") and is_english:
        titles["state"] = "class"
    if "duration" in titles:
        titles["duration"] += suffix
    case.settings = {role: title for role, title in titles.items() if role != "state"} | {"shifts": [plant.shift]}
    if {"date", "end"} <= titles.keys():
        case.settings.setdefault("end_date", titles["date"])
    if form == "alarms":
        (case.given if rng.random() < 0.6 else case.settings)["only"] = [f"{titles['state']}={names['down']}"]
    elif form == "stops":
        if any(row[3] == "other" for row in rows):
            (case.given if rng.random() < 0.6 else case.settings)["exclude"] = [names["other"]]
    else:
        case.settings |= {"state": titles["state"], "up": [names["up"]], "down": [names["down"]]}
    case.settings |= {"kind": "stops" if form in ("stops", "alarms") else "states", "long_gaps": "off"}

    table = [(titles[role], cells) for role, cells in columns.items() if role not in ("machine", "state")]
    others = [(titles[role], columns[role]) for role in ("machine", "state") if role in columns]
    for column in [*others, *((word(rng), cells) for cells in _extras(rows, rng))]:
        table.insert(len(table) * rng.integers(2), column)
    text = io.StringIO()
    writer = csv.writer(text, delimiter=str(rng.choice(list(",;\t"))), lineterminator="\n")
    writer.writerows([[word(rng)], []] * (rng.random() < 0.15))
    writer.writerows(zip(*([title, *cells] for title, cells in table), strict=True))
    case.text, case.truth = text.getvalue(), {name: plant.means(name) for name in plant.spells}
    return case
