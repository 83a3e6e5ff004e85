"""Small models with the keys of lines as they run, and faulty ones with the path and the code of their refusals."""

RANDOM = {"dist": "exponential", "mean": 2}
CONTROL = {"buffer": "S", "at": 4, "until": 2, "speed": 0}


def line(a=(), b=(), s=(), more=(), **keys):
    devices = [{"name": "A", "rate": 1} | dict(a), {"name": "B", "rate": 1} | dict(b)]
    buffers = [{"name": "S", "capacity": 5, "upstream": ["A"], "downstream": ["B"]} | dict(s), *more]
    return {"devices": devices, "buffers": buffers} | keys


def inlet(**keys):
    return line(more=[{"name": "in", "capacity": 3, "downstream": ["A"]} | keys])


def scheduled(**keys):
    return line(schedules=[{"name": "H"} | keys], time_unit="min")


BACK, SIDE = (
    {"rework": {"share": 0.1, "to": "A"}},
    {"name": "side", "capacity": 1, "downstream": ["B"], "arrivals": {"rate": 1}},
)
OUT = {"name": "out", "capacity": 3, "upstream": ["B"], "demand": {"rate": 0.5, "backlog": True}}


_BAD = [
    (inlet(), "missing", "buffers 1 upstream"),
    (inlet(arrivals={}), "missing", "buffers 1 arrivals rate"),
    (inlet(arrivals={"rate": 1, "interval": 1}), "conflict", "buffers 1 arrivals rate"),
    (inlet(arrivals={"rate": 1, "batch": 2}), "conflict", "buffers 1 arrivals batch"),
    (inlet(arrivals={"interval": 0}), "zero", "buffers 1 arrivals interval"),
    (inlet(arrivals={"interval": RANDOM}) | {"material": "flow"}, "conflict", "material"),
    (inlet(arrivals={"interval": RANDOM}, ratios={"A": 5}), "never_produces", "buffers 1 capacity"),
    (line(s={"arrivals": {"rate": 1}}), "conflict", "buffers 0 arrivals"),
    (line(s={"demand": {"rate": 1}}), "conflict", "buffers 0 demand"),
    (line(more=[OUT | {"demand": {"rate": 1, "backlog": "no"}}]), "wrong_type", "buffers 1 demand backlog"),
    (line(more=[OUT | {"mtbf": 9, "mttr": 1}]), "conflict", "buffers 1 demand backlog"),
    (line(s={"capacity": "endless"}), "not_a_number", "buffers 0 capacity"),
    (
        line(s={"capacity": "unbounded", "failure_rate_per_capacity": 1, "mttr": 1}),
        "conflict",
        "buffers 0 failure_rate_per_capacity",
    ),
    (line(s={"travel_time": -1}), "negative", "buffers 0 travel_time"),
    (line(s={"travel_time": 1, "capacity": 0}), "never_produces", "buffers 0 capacity"),
    (line(s={"travel_time": 1, "ratios": {"B": 6}}, material="parts"), "never_produces", "buffers 0 capacity"),
    (scheduled(period=10), "missing", "schedules 0 off"),
    (scheduled(period=10, off=[[6, 4]]), "conflict", "schedules 0 off 0"),
    (scheduled(period="1 h", off=[[50, 70]]), "out_of_range", "schedules 0 off 0 1"),
    (scheduled(period=10, off=[[1, 2, 3]]), "wrong_length", "schedules 0 off 0"),
    (scheduled(period=10, off=[[0, 6], [5, 10]]), "never_produces", "schedules 0"),
    (scheduled(period=10, off=[], devices=["C"]), "unknown_name", "schedules 0 devices 0"),
    (scheduled(period=10, off=[], devices=[]), "empty", "schedules 0 devices"),
    (scheduled(period=10, off=[], name="A"), "duplicate", "schedules 0 name"),
    (scheduled(period=10, hours=["6-22"]), "conflict", "schedules 0 hours"),
    (scheduled(hours=["mornings"]), "bad_text", "schedules 0 hours 0"),
    (scheduled(hours=["6-22"]) | {"time_unit": None}, "no_time_unit", "schedules 0 hours"),
    (line(b={"rework": {"share": 1, "to": "A"}}), "out_of_range", "devices 1 rework share"),
    (line(b={"rework": {"share": 0.1, "to": "C"}}), "unknown_name", "devices 1 rework to"),
    (line(a={"rework": {"share": 0.1, "to": "B"}}), "conflict", "devices 0 rework to"),
    (line(b=BACK, s={"ratios": {"B": 2}}), "conflict", "devices 1 rework to"),
    (line(b=BACK, more=[SIDE]), "conflict", "devices 1 rework to"),
    (line(b=BACK, pallets=[{"name": "P", "count": 1, "load": "B", "unload": "B"}]), "conflict", "devices 1 rework"),
    (line(b=BACK, material="flow"), "conflict", "material"),
    (line(a={"controls": [CONTROL]}, b=BACK), "conflict", "devices 0 controls"),
    (line(a={"controls": [CONTROL | {"buffer": "T"}]}), "unknown_name", "devices 0 controls 0 buffer"),
    (line(a={"controls": [CONTROL | {"at": 6}]}), "out_of_range", "devices 0 controls 0 at"),
    (line(a={"controls": [CONTROL | {"at": 2}]}), "conflict", "devices 0 controls 0 until"),
    (line(a={"controls": [CONTROL | {"speed": 80}]}), "out_of_range", "devices 0 controls 0 speed"),
    (line(a={"mtbf": 9, "downtime": {"dist": "normal", "mean": 2, "sd": 0}}), "zero", "devices 0 downtime sd"),
    (
        line(a={"mtbf": 9, "downtime": {"dist": "triangular", "low": 1, "mode": 3, "high": 2}}),
        "out_of_range",
        "devices 0 downtime mode",
    ),
    (
        line(more=[{"name": "T", "capacity": 1, "arrivals": {"rate": 1}, "demand": {"rate": 1}}]),
        "conflict",
        "buffers 1 demand",
    ),
    (
        line(a={"mtbf": 9, "downtime": {"dist": "normal", "mean": 2, "sd": 900}}),
        "out_of_range",
        "devices 0 downtime sd",
    ),
]
BAD_WORKS = [(data, tuple(int(x) if x.isdigit() else x for x in path.split()), code) for data, code, path in _BAD]
