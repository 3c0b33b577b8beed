"""One use of each command that prints JSON, and what came of it."""

import functools
import re

from harness import TIMEOUT
from harness.streams import Lines
from harness.wire import Client, commands

from terminal import Terminal, json_values

READERS = ["acr40t t1", "acr33u t0 t1 t0", "acr38x", "acr38u"]

PROCESSOR_CARDS = [
    "wait --slot 1-1/0", "wait --slot 1-2/0", "wait --slot 1-2/1", "wait --slot 1-2/2",
    "list", "list --unusable", "wait --removal --slot 1-3/0", "atr --slot 1-1/0", "atr 3B00FF",
    "transmit --slot 1-1/0 8010000004 80EE000002CAFE00", "transmit --slot 1-2/2 80CA000004",
    "transmit --slot 1-2/0 --follow 80EE000002CAFE00", "reset cold --slot 1-1/0",
    "transmit --slot 1-1/0 --expect 9000 805E6A82", "transmit --slot 1-3/0 8010000004",
    "transmit --slot 9-9/0 8010000004", "transmit 00",
    "reader info --slot 1-1/0", "reader info --slot 1-2/0", "reader voltage --slot 1-1/0",
    "reader button --slot 1-1/0", "reader led green --slot 1-2/0", "reader beep --slot 1-2/0",
    "reader escape E000001900 --slot 1-1/0", "reader parameters --slot 1-1/0",
    "reader parameters --slot 1-2/0", "monitor --slot 1-1/0 --count 1", "memory chips",
]

MEMORY_CARDS = {
    "sle4442,protect=4": [
        "memory identify", "memory chips sle4442", "memory info", "memory read",
        "memory write --offset 32 --data CAFE --code FFFFFF", "memory write --offset 32 --data 00",
        "memory protect --offset 8 --length 1 --code FFFFFF --irreversible",
        "memory present-code --code 000000",
        "memory change-code --code FFFFFF --new-code 123456 --irreversible",
    ],
    "at88sc1608": ["memory info", "memory blow-fuse cma --code FFFFFF --irreversible"],
    "sle4404": ["memory erase --zone scratch-pad --code FFFF"],
    "sle4436": ["memory info", "counter value", "counter debit 30", "counter debit 9999",
                "memory authenticate 010203040506"],
}

SIMULATOR = [
    "status", "status 1-1", "counters 1-1", "memory 1-3/0 show",
    "memory 1-3/0 peek length=4", "remove 1-3/0", "insert 1-3/0 dual,wtx=1", "swap 1-3/0 t0",
    "press 1-1", "release 1-1", "suspend 1-3", "replug 1-3", "unplug 1-3", "plug acr30u t0",
    "plug acr38x-2005", "plug generic,no-interrupt", "violations",
]


def use_memory_cards(terminal):
    for card, lines in MEMORY_CARDS.items():
        terminal.insert(card, "1-3/0")
        for line in lines:
            chip = [] if re.search("identify|chips", line) else ["--chip", card.split(",")[0]]
            yield f"{line} ({card})", terminal.slotctl(*line.split(), *chip, "--slot", "1-3/0")


def use_a_busy_slot(terminal):
    client = Client(terminal.daemon.socket_path)
    terminal.callback(client.close)
    client.ok(slot="1-2/1", attach={"exclusive": True})
    turn = client.begin(slot="1-1/0")
    client.send(slot="1-1/0", transmit=commands("80CA000004"))
    client.sync()
    for line in "transmit --slot 1-1/0 --timeout 0 80CA000004", "status":
        yield f"{line} (busy)", terminal.slotctl(*line.split())
    client.ok(transaction=turn, end={})


def use_a_faulty_reader(terminal):
    trace = terminal.daemon.spawn("--json", "trace", "--slot", "1-2/0", "--count", 2,
                                  program=terminal.version.slotctl)
    Lines(trace.stderr).next()
    terminal.slotsim("fault", "1-2/0", "parity")
    yield "transmit (parity)", terminal.slotctl("transmit", "--slot", "1-2/0", "80CA000004")
    yield "trace", {"output": json_values(trace.stdout.read()), "status": trace.wait(TIMEOUT)}


@functools.cache
def tour(version):
    """Returns the results of slotctl and those of slotsim, each by its command line."""
    with Terminal(version, *READERS) as terminal:
        slotctl = {line: terminal.slotctl(*line.split()) for line in PROCESSOR_CARDS}
        for use in use_memory_cards, use_a_busy_slot, use_a_faulty_reader:
            slotctl.update(use(terminal))
        slotctl["metrics"] = terminal.slotctl("metrics")
        slotctl["doctor"] = terminal.slotctl("doctor", "--config", terminal.daemon.config_path)
        slotsim = {line: terminal.slotsim(*line.split()) for line in SIMULATOR}
        for entry in terminal.record():
            if entry["type"] in ("command", "reply", "apdu", "power-on", "insert", "plug", "fault"):
                slotsim.setdefault(f"record of {entry['type']}", entry)
    return slotctl, slotsim
