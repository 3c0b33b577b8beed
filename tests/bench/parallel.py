"""Eight slots of one reader at once, with each reply delayed by its time on the card's line."""

import time
from statistics import median
from typing import NamedTuple

from contenders import Bridged, DropIn, Incumbent, Native
from placement import PLACEMENTS
from report import duration, percent, print_table, ratios, spread, verdict

SLOTS = 8
READER = "octsim"
CONTENDERS = (Incumbent, DropIn, Bridged, Native)
READ_32_BYTES = "80EA002020"
START_NS = 5_000_000


class Times(NamedTuple):
    """In nanoseconds. The last two are those of one slot."""

    total: float
    line: float
    #: How much later than the line the simulator sent its replies.
    lateness: float


def measure(kind, placement, count):
    with kind(f"{READER} {'t0 ' * SLOTS}", placement=placement, real_time=True) as contender:
        clients = [contender.session(f"1-1/{index}" if kind.API == "native" else index)
                   for index in range(SLOTS)]
        for client in clients:
            client.do("apdus", 1)
        contender.sim.counters(reset=True)
        start = time.monotonic_ns() + START_NS
        for client in clients:
            client.start("repeat", start, count, READ_32_BYTES)
        end = max(client.finish()[0] for client in clients)
        counters = contender.sim.counters()
        line = counters["modelled_ns"] / SLOTS
        return Times(end - start, line, counters["busy_ns"] / SLOTS - line)


def run(effort):
    rows = []
    for placement in PLACEMENTS[:effort.placements]:
        rounds = [{kind: measure(kind, placement, effort.parallel_apdus) for kind in CONTENDERS}
                  for _ in range(effort.rounds)]
        totals = {kind: [each[kind].total for each in rounds] for kind in CONTENDERS}
        gains = ratios(totals[Incumbent], totals[DropIn])
        ours = [each[DropIn] for each in rounds]
        excess = median(times.total / times.line - 1 for times in ours)
        lateness = median(times.lateness / times.line for times in ours)
        rows.append([
            placement.name, *(duration(median(each)) for each in totals.values()),
            duration(ours[0].line), spread(gains), percent(excess), percent(lateness),
            verdict("level, and 5% without the simulator",
                    round(median(gains), 2) >= 1 and excess - lateness <= 0.05),
        ])
    print_table("Eight slots at once", [
        "Placement", *(kind.NAME for kind in CONTENDERS), "The line alone", "pcscd ÷ drop-in",
        "Drop-in over the line", "Of that, the simulator's", "Target",
    ], rows)
