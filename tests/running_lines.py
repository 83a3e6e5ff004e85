"""Two lines that between them have arrivals, demand, conveyors, schedules, rework and controls."""

import fluidrel as fr

BOARDS = fr.Line.series(
    fr.Buffer(name="orders", capacity="unbounded", arrivals=fr.Arrivals(interval=fr.Exponential(mean=140), batch=2)),
    fr.Device(name="place", cycle_time=fr.Triangular(low=30, mode=38, high=55)),
    fr.Buffer(name="belt", capacity=6, travel_time=90),
    fr.Device(name="solder", cycle_time=40, mtbf="4 h", mttr="10 min"),
    fr.Buffer(name="rack", capacity=3),
    fr.Device(name="inspect", cycle_time=fr.Normal(mean=35, sd=6), rework=fr.Rework(share=0.05, to="solder")),
    schedules=[fr.Schedule(name="lunch", devices=["inspect"], period="8 h", off=[["4 h", "4.5 h"]])],
    time_unit="s",
)

_SLOW = fr.Control(buffer="table", at=810, until=600, speed=0.5)

BOTTLES = fr.Line.series(
    fr.Buffer(name="tank", capacity=400, arrivals=fr.Arrivals(rate=105)),
    fr.Device(name="filler", rate=110, mtbf=95, mttr=6, controls=[_SLOW]),
    fr.Buffer(name="table", capacity=900),
    fr.Device(name="packer", rate=125, mtbf=60, mttr=5),
    fr.Buffer(name="store", capacity=2000, demand=fr.Demand(rate=85, backlog=True)),
    schedules=[fr.Schedule(name="cleaning", period="4 h", off=[[0, 10]])],
    time_unit="min",
)
