"""How long a burst of events to many subscribers holds up another client's APDU."""

import os
import time
from statistics import median

from contenders import READER, Native
from placement import PLACEMENTS
from report import duration, number, print_table, verdict

PAYING_SLOT, BUSY_SLOT = "1-1/0", "1-2/0"
TARGET_NS = 10e6


def swap_cards(contender, neighbour):
    for _ in range(30):
        contender.sim.swap("t0", at=BUSY_SLOT)
        contender.sim.wait("powered", at=BUSY_SLOT)


def replug(contender, neighbour):
    contender.sim.replug(at="1-2")


BURSTS = {
    "None": lambda contender, neighbour: None,
    "50 attachments begin and end": lambda contender, neighbour: neighbour.do("flicker", 50),
    "30 cards are swapped": swap_cards,
    "A reader with five cards is replugged": replug,
}


def measure(placement, effort):
    """Returns the longest APDU and the number of events, for each burst."""
    results, heard = [], 0
    with Native(f"{READER} t0", "acr33u t0 t0 t0 t0 t0", placement=placement) as contender:
        payer, neighbour = contender.session(PAYING_SLOT), contender.session(BUSY_SLOT)
        listeners = contender.client()
        listeners.do("subscribe", effort.burst_subscribers)
        # The subscribers' own work would otherwise count as the daemon's delay.
        os.sched_setscheduler(listeners.process.popen.pid, os.SCHED_IDLE, os.sched_param(0))
        for cause in BURSTS.values():
            until = time.monotonic_ns() + effort.burst_ms * 1_000_000
            listeners.start("listen", until)
            payer.start("probe", until)
            cause(contender, neighbour)
            before, heard = heard, listeners.finish()[0]
            results.append((payer.finish()[0], (heard - before) / effort.burst_subscribers))
    return results


def run(effort):
    placements = PLACEMENTS[:effort.placements]
    placed = [list(zip(*(measure(placement, effort) for _ in range(effort.rounds))))
              for placement in placements]
    rows = []
    for label, *columns in zip(BURSTS, *placed):
        delays = [[delay for delay, _ in column] for column in columns]
        rows.append([
            label, number(median(events for column in columns for _, events in column)),
            *(f"{duration(median(each))} ({duration(max(each))})" for each in delays),
            verdict(duration(TARGET_NS), max(map(median, delays)) < TARGET_NS),
        ])
    title = f"Longest APDU during a burst of events to {effort.burst_subscribers:,} subscribers"
    print_table(title, ["Burst", "Events", *(each.name for each in placements), "Target"], rows)
