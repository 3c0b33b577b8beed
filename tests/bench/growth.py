"""How slotd's costs grow with clients and readers, and how large its files are."""

import subprocess
import tempfile
from pathlib import Path
from statistics import median

from contenders import DROP_IN_FOLDER, READER, Native
from harness import BUILD, SLOTD
from report import duration, print_table, size
from side_by_side import time_apdus

# Removed, inserted and ready.
EVENTS_PER_CYCLE = 3
EMPTY_PORT_SLOT = "9-9/0"


def time_events(contender, subscribers, slot, cycles):
    """The daemon's CPU time for each event, with its share of powering the card up."""
    before = contender.cpu_ns()
    for _ in range(cycles):
        card = contender.sim.remove(slot)
        subscribers.do("await-everywhere")
        contender.sim.insert(card, slot)
        subscribers.do("await-everywhere")
    return (contender.cpu_ns() - before) / cycles / EVENTS_PER_CYCLE


def measure(effort, readers, subscribers, bystanders):
    """Every reader has a card. The work goes to the last, which is the last to be found."""
    slot = f"1-{readers}/0"
    with Native(*[f"{READER} t0"] * readers) as contender:
        listeners = contender.client()
        listeners.do("subscribe", subscribers)
        contender.client().do("subscribe", bystanders, EMPTY_PORT_SLOT)
        apdus = time_apdus(contender, contender.session(slot), effort.apdus)
        event = time_events(contender, listeners, slot, effort.insertions)
        return (apdus["round trip"], apdus["cpu"], event, contender.start_ns,
                contender.private_bytes())


def stripped_size(path):
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "stripped")
        subprocess.run(["strip", "--strip-unneeded", "-o", copy, path], check=True)
        return copy.stat().st_size


def run(effort):
    rounds = [[measure(effort, *load) for load in effort.loads] for _ in range(effort.rounds)]
    rows = []
    for load, results in zip(effort.loads, zip(*rounds)):
        *times, memory = map(median, zip(*results))
        rows.append([*(f"{count:,}" for count in load), *map(duration, times), size(memory)])
    print_table("Growth", [
        "Readers", "Subscribers", "Subscribed elsewhere", "APDU round trip", "CPU per APDU",
        "CPU per event", "Start to ready", "Private memory",
    ], rows)

    files = (SLOTD, BUILD / "client/lib/libslotd.so.1", DROP_IN_FOLDER / "libpcsclite.so.1")
    print_table("Stripped sizes", [path.name for path in files],
                [[size(stripped_size(path)) for path in files]])
