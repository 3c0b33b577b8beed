"""Eight slots of one reader at once, with each reply delayed by its time on the card's line."""

import time
from statistics import median

from contenders import Bridged, DropIn, Incumbent, Native
from placement import PLACEMENTS
from report import duration, percent, print_table, ratios, spread, verdict

SLOTS = 8
READER = "octsim"
CONTENDERS = (Incumbent, DropIn, Bridged, Native)
READ_32_BYTES = "80EA002020"
START_NS = 5_000_000


def measure(kind, placement, count):
    """Returns how long the work took, and how long one slot's line needs for its share."""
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
        return end - start, contender.sim.counters()["modelled_ns"] / SLOTS


def run(effort):
    rows = []
    for placement in PLACEMENTS[:effort.placements]:
        rounds = [[measure(kind, placement, effort.parallel_apdus) for kind in CONTENDERS]
                  for _ in range(min(effort.rounds, 3))]
        times = {kind: [each[index][0] for each in rounds] for index, kind in enumerate(CONTENDERS)}
        line = rounds[0][CONTENDERS.index(DropIn)][1]
        gains, excess = ratios(times[Incumbent], times[DropIn]), median(times[DropIn]) / line - 1
        rows.append([
            placement.name, *(duration(median(each)) for each in times.values()), duration(line),
            spread(gains), percent(excess),
            verdict("level, and 5%", round(median(gains), 2) >= 1 and excess <= 0.05),
        ])
    print_table("Eight slots at once", [
        "Placement", *(kind.NAME for kind in CONTENDERS), "The line alone", "pcscd ÷ drop-in",
        "Drop-in over the line", "Target",
    ], rows)
