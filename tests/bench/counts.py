"""Figures that are counted and not timed, and so are much the same on any machine."""

import collections
import signal
import subprocess
import time

from contenders import DropIn, Floor
from placement import PLACEMENTS
from report import duration, number, percent, print_table, size, span, verdict
from side_by_side import CONTENDERS


def differences(read, work):
    before = read()
    work()
    return {key: value - before[key] for key, value in read().items()}


def trace_calls(contender, work):
    summary = contender.sim.folder / "strace"
    command = ["strace", "--follow-forks", "--summary-only", "--summary-columns=calls,name",
               "--output", summary, *(f"--attach={pid}" for pid in contender.pids)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as tracer:
        try:
            for _ in contender.pids:
                line = tracer.stderr.readline()
                assert "attached" in line, f"strace cannot watch the daemon: {line}"
            counted = differences(contender.counters, work)
        finally:
            tracer.send_signal(signal.SIGINT)
            tracer.communicate()
    total = int(summary.read_text().split()[-2])
    # A real kernel takes one ioctl() where the stand-in makes calls of its own.
    return total - counted["stand-in calls"] + counted["usbfs calls"]


def count_apdus(kind, placement, count):
    def read():
        return {**contender.counters(), "switches": contender.context_switches(),
                "cpu": contender.cpu_ns(), "exchanges": contender.sim.counters()["exchanges"]}

    with kind(placement=placement, counted=True) as contender:
        client = contender.session()
        client.do("apdus", count // 10)
        totals = differences(read, lambda: client.do("apdus", count))
        totals["calls"] = trace_calls(contender, lambda: client.do("apdus", count))
    return {"share": totals["stand-in ns"] / totals["cpu"],
            **{key: total / count for key, total in totals.items()}}


def measure_memory(contender, effort):
    client = contender.session()
    client.do("apdus", 1)
    before = contender.private_bytes()
    for _ in range(effort.connections):
        client.do("open")
        client.do("apdus", 1)
    return (contender.private_bytes() - before) / effort.connections


def count_wake_ups(contender, effort):
    # slotd tells systemd its status a moment after the last insertion.
    time.sleep(effort.idle_ms / 2000)
    before = contender.wake_ups()
    time.sleep(effort.idle_ms / 1000)
    return contender.wake_ups() - before


def measure_at_rest(kind, effort):
    with kind() as contender:
        memory = measure_memory(contender, effort)
        contender.dismiss_clients()
        contender.session()
        return {"memory": memory, "wake-ups": count_wake_ups(contender, effort)}


def run(effort):
    figures = collections.defaultdict(lambda: collections.defaultdict(list))
    for kind in CONTENDERS:
        results = [count_apdus(kind, placement, effort.counted_apdus)
                   for placement in PLACEMENTS[:effort.placements]]
        for result in results + ([] if kind is Floor else [measure_at_rest(kind, effort)]):
            for figure, value in result.items():
                figures[figure][kind].append(value)

    def row(label, figure, show=lambda value: number(round(value, 1)), target=""):
        values = (figures[figure].get(kind) for kind in CONTENDERS)
        return [label, *(span(each, show) if each else "" for each in values), target]

    print_table("Counts", ["Figure", *(kind.NAME for kind in CONTENDERS), "Target"], [
        row("System calls per APDU, under strace", "calls"),
        row("Of those, calls to usbfs", "usbfs calls"),
        row("Context switches per APDU", "switches"),
        row("Allocations per APDU", "allocations"),
        row("CCID exchanges per APDU", "exchanges"),
        row("Share of the daemon's CPU in the stand-in for usbfs", "share", percent),
        row("Daemon memory per client", "memory", size),
        row(f"Wake-ups in {duration(effort.idle_ms * 1e6)} of idling", "wake-ups",
            target=verdict("0", figures["wake-ups"][DropIn] == [0])),
    ])
