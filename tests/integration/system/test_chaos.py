"""The chaos test. `./run chaos` makes it longer."""

import os
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest

from harness import wait_until
from harness.chaos import audit
from harness.chaos.rounds import CONFIG, Chaos, Turn
from harness.wire import code, pb

OPERATIONS = int(os.environ.get("SLOTD_CHAOS_OPERATIONS", 2000))
SEED = int(os.environ.get("SLOTD_CHAOS_SEED", 1))
ROUND = 4000


def descriptors(daemon):
    return len(os.listdir(f"/proc/{daemon.pid}/fd"))


def footprint(daemon, observer):
    wait_until(lambda: observer.ok(get_status={}).status.connections == 1)
    status = Path(f"/proc/{daemon.pid}/status").read_text()
    private = re.search(r"RssAnon:\s*(\d+)", status)[1]
    return f"{private} kB of private memory, {descriptors(daemon)} descriptors"


def count(played):
    totals = Counter(operations=len(played.asked), events=len(played.events))
    totals.update(entry["type"] for entry in played.record)
    totals.update(code(reply) for asked in played.asked for reply in asked.replies)
    totals["orphaned"] = sum(asked.orphaned for asked in played.asked)
    return totals


def forgeries(played):
    """For each check, the round as it would look if the daemon had broken that promise."""
    runs = audit.list_runs(played)
    run = next(each for each in runs if [code(reply) for reply in each.asked.replies] == ["OK"])
    asked, reply = run.asked, run.asked.replies[0]
    at = next(i for i, entry in enumerate(played.record) if run.tag in entry.get("command", ""))
    entry = played.record[at]

    def with_asked(**changes):
        others = [each for each in played.asked if each is not asked]
        return replace(played, asked=[*others, replace(asked, **changes)])

    def with_entries(*entries, more_asked=()):
        record = [*played.record[:at], *entries, *played.record[at + 1:]]
        return replace(played, record=record, asked=[*played.asked, *more_asked])

    def extra(tag, turn):
        """A further command on the same card: what was asked, and the record's entry."""
        return replace(asked, turn=turn, echoes=[tag]), {**entry, "command": f"80EE000004{tag}"}

    own, own_entry = extra("FFFFFFFE", asked.turn)
    dead, dead_entry = extra("FFFFFFFF", Turn(abandoned=True))
    reset = {"type": "power-on", "where": run.slot, "atr": run.atr}
    denial = pb.Reply(error={"code": pb.ERROR_READER, "outcome": pb.OUTCOME_NOT_SENT})
    no_power_ups = [each for each in played.record if each["type"] != "power-on"]
    return [
        (audit.answered_once, with_asked(replies=[])),
        (audit.answered_once, with_asked(replies=[reply, reply])),
        (audit.at_most_once, with_entries(entry, entry)),
        (audit.truthful, with_asked(replies=[denial])),
        (audit.truthful, with_entries()),
        (audit.not_interleaved, with_entries(entry, dead_entry, own_entry, more_asked=[own, dead])),
        (audit.not_interleaved, with_entries(entry, reset, own_entry, more_asked=[own])),
        (audit.nothing_inherited, with_entries(dead_entry, entry, more_asked=[dead])),
        (audit.right_card, with_entries(entry, {**own_entry, "serial": 0}, more_asked=[own])),
        (audit.events_complete, replace(played, events=played.events[:-2] + played.events[-1:])),
        (audit.events_complete, replace(played, closing={})),
        (audit.events_true, replace(played, events=[])),
        (audit.events_true, with_entries(entry, reset, own_entry, more_asked=[own])),
        (audit.events_true, replace(played, record=no_power_ups)),
        (audit.rules_kept, with_entries({"type": "violation", "where": run.slot})),
        (audit.rules_kept,
         with_entries(entry, {"type": "violation", "where": run.slot, "rule": "reader-busy"})),
    ]


def test_chaos(sim, start_daemon, connect):
    daemon = start_daemon(CONFIG)
    sim.allow("reader-busy")  # audit.rules_kept knows when.
    observer = connect()
    chaos = Chaos(sim, daemon, SEED)
    print(f"\nSeed {SEED}. At the start: {footprint(daemon, observer)}")
    descriptors_at_start = descriptors(daemon)

    totals, rounds = Counter(), 0
    while totals["operations"] < OPERATIONS:
        played = chaos.play_round(min(ROUND, max(OPERATIONS - totals["operations"], ROUND / 4)))
        for check in audit.CHECKS:
            check(played)
        totals += count(played)
        rounds += 1
        if rounds % 25 == 0:
            print(f"After {totals['operations']}: {footprint(daemon, observer)}", flush=True)

    print(f"At the end: {footprint(daemon, observer)}")
    wait_until(lambda: descriptors(daemon) <= descriptors_at_start)
    print(", ".join(f"{name} {number}" for name, number in totals.most_common()))
    assert all(totals[name] for name in ("OK", "apdu", "fault", "orphaned"))

    forged = forgeries(played)
    assert {check for check, _ in forged} == set(audit.CHECKS)
    for check, forgery in forged:
        with pytest.raises(AssertionError):
            check(forgery)
