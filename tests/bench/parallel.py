"""Eight slots of one reader at once, with each reply delayed by its time on the card's line."""

import time
from statistics import median
from typing import NamedTuple

from contenders import Bridged, DropIn, Floor, Incumbent, Native
from placement import PLACEMENTS
from report import duration, percent, print_table, ratios, spread, verdict

CONTENDERS = (Incumbent, DropIn, Bridged, Native)
START_NS = 5_000_000
TARGET = 0.05


class Work(NamedTuple):
    reader: str
    slots: int
    apdu: str


EIGHT_SLOTS = Work("octsim", 8, "80EA002020")
#: The floor knows one reader and negotiates no speed, so one byte takes it about as long as 32.
FLOOR_ALONE = Work("acr38x", 1, "80EA000101")


class Times(NamedTuple):
    """In nanoseconds, for one command."""

    total: float
    line: float
    #: How much later than the line the simulator sent its reply.
    lateness: float
    cpu: float


def open_sessions(contender, slots):
    if slots == 1:
        return [contender.session()]
    return [contender.session(f"1-1/{index}" if contender.API == "native" else index)
            for index in range(slots)]


def measure(kind, placement, count):
    reader, slots, apdu = FLOOR_ALONE if kind is Floor else EIGHT_SLOTS
    with kind(f"{reader} {'t0 ' * slots}", placement=placement, real_time=True) as contender:
        clients = open_sessions(contender, slots)
        for client in clients:
            client.do("apdus", 1)
        contender.sim.counters(reset=True)
        cpu = contender.cpu_ns()
        start = time.monotonic_ns() + START_NS
        for client in clients:
            client.start("repeat", start, count, apdu)
        end = max(client.finish()[0] for client in clients)
        cpu = (contender.cpu_ns() - cpu) / slots / count
        counters = contender.sim.counters()
        line, busy = (counters[name] / slots / count for name in ("modelled_ns", "busy_ns"))
        return Times((end - start) / count, line, busy - line, cpu)


def total_row(rounds, count):
    totals = {kind: [count * times.total for times in rounds[kind]] for kind in CONTENDERS}
    gains = ratios(totals[Incumbent], totals[DropIn])
    line = count * rounds[DropIn][0].line
    excess = median(totals[DropIn]) / line - 1
    return [*(duration(median(each)) for each in totals.values()), duration(line), spread(gains),
            percent(excess),
            verdict("level", round(median(gains), 2) >= 1),
            verdict(f"within {percent(TARGET)}", excess <= TARGET)]


def excess_row(rounds):
    return [duration(median(times.total - times.line for times in rounds)),
            duration(median(times.lateness for times in rounds)),
            duration(median(times.cpu for times in rounds))]


def run(effort):
    totals, excesses = [], []
    for placement in PLACEMENTS[:effort.placements]:
        rounds = {kind: [] for kind in (*CONTENDERS, Floor)}
        for kind in [*rounds] * effort.rounds:
            rounds[kind].append(measure(kind, placement, effort.parallel_apdus))
        totals.append([placement.name, *total_row(rounds, effort.parallel_apdus)])
        excesses += [[placement.name, label, *excess_row(rounds[kind])] for kind, label in (
            (Incumbent, "pcscd, eight slots"), (DropIn, "drop-in, eight slots"),
            (Floor, "floor, one slot"))]
    print_table("Eight slots at once", [
        "Placement", *(kind.NAME for kind in CONTENDERS), "The line alone", "pcscd ÷ drop-in",
        "Drop-in over the line", "Against pcscd", "Against the line",
    ], totals)
    print_table("What a command takes beyond the line", [
        "Placement", "Daemon", "Beyond the line", "Simulator's lateness", "Daemon CPU",
    ], excesses)
