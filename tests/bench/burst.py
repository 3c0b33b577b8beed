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


def measure(placement, subscribers, window_ms):
    """Returns the longest APDU and the number of events, for each burst."""
    results, heard = [], 0
    with Native(f"{READER} t0", "acr33u t0 t0 t0 t0 t0", placement=placement) as contender:
        payer, neighbour = contender.session(PAYING_SLOT), contender.session(BUSY_SLOT)
        listeners = contender.client()
        listeners.do("subscribe", subscribers)
        # The subscribers' own work would otherwise count as the daemon's delay.
        os.sched_setscheduler(listeners.process.popen.pid, os.SCHED_IDLE, os.sched_param(0))
        for cause in BURSTS.values():
            until = time.monotonic_ns() + window_ms * 1_000_000
            listeners.start("listen", until)
            payer.start("probe", until)
            cause(contender, neighbour)
            before, heard = heard, listeners.finish()[0]
            results.append((payer.finish()[0], (heard - before) / subscribers))
    return results


def summarize(placement, subscribers, effort):
    """The medians of the rounds, for each burst."""
    rounds = [measure(placement, subscribers, effort.burst_ms) for _ in range(effort.rounds)]
    return [[*map(median, zip(*burst))] for burst in zip(*rounds)]


def run(effort):
    """A burst also keeps the simulator busy, which a run with one subscriber shows."""
    placements = PLACEMENTS[:effort.placements]
    few = [summarize(placement, 1, effort) for placement in placements]
    many = [summarize(placement, effort.burst_subscribers, effort) for placement in placements]
    rows = []
    for index, label in enumerate(BURSTS):
        delays = [(crowd[index][0], alone[index][0]) for crowd, alone in zip(many, few)]
        rows.append([
            label, number(few[0][index][1]),
            *(f"{duration(crowd)} ({duration(alone)})" for crowd, alone in delays),
            verdict(f"{duration(TARGET_NS)} more",
                    all(crowd - alone < TARGET_NS for crowd, alone in delays)),
        ])
    title = f"Longest APDU during a burst, with {effort.burst_subscribers:,} subscribers (with 1)"
    print_table(title, ["Burst", "Events", *(each.name for each in placements), "Target"], rows)
