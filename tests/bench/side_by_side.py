"""What the daemons themselves cost: measured with a card that answers at once."""

import collections
import contextlib
import time
from statistics import median

from contenders import DropIn, Floor, Incumbent, Native
from report import duration, number, percent, print_table, ratios, size, spread

CONTENDERS = (Incumbent, DropIn, Native, Floor)
# Long enough for a client to get from its command to its wait.
SETTLING_NS = 5_000_000


def settle():
    time.sleep(SETTLING_NS / 1e9)


def time_apdus(contender, client, count):
    """Returns the median round trip, and the daemon's CPU time for each."""
    client.do("apdus", count // 10)
    before = contender.cpu_ns()
    durations = client.do("apdus", count)
    return median(durations), (contender.cpu_ns() - before) / count


def measure_apdus(contender, effort):
    round_trip, cpu = time_apdus(contender, contender.session(), effort.apdus)
    return {"round trip": round_trip, "cpu": cpu}


def measure_visits(contender, effort):
    return {"visit": median(contender.session().do("visits", effort.visits))}


def measure_hand_over(contender, effort):
    holder, waiter = contender.session(), contender.session()
    delays = []
    for hold_ms in effort.holds_ms:
        holder.do("begin")
        waiter.start("begin")
        holder.start("end", time.monotonic_ns() + hold_ms * 1_000_000)
        delays.append(waiter.finish()[0] - holder.finish()[0])
        waiter.do("end", 0)
    return {"hand-over": median(delays)}


def measure_contention(contender, effort):
    clients = [contender.session() for _ in range(effort.busy_clients)]
    start = time.monotonic_ns() + SETTLING_NS
    for client in clients:
        client.start("contend", start, start + effort.contention_ms * 1_000_000)
    turns, waits = zip(*(client.finish() for client in clients))
    return {"worst wait": max(waits), "share": min(turns) / max(*turns, 1)}


def time_insertion(contender, client, *command):
    card = contender.sim.remove()
    client.do("await", 0)
    client.start(*command)
    settle()
    # The simulator's reply is read last, so that this process sleeps meanwhile.
    contender.sim.send("insert", card)
    delay = client.finish()[0] - 1000 * contender.sim.receive()["time_us"]
    client.do("close")
    return delay


def measure_insertion(contender, effort):
    client = contender.client()
    client.do("await", 1)
    return {
        figure: median(time_insertion(contender, client, *words) for _ in range(effort.insertions))
        for figure, words in (("insertion", ("await", 1)), ("first answer", ("greet",)))
    }


def measure_memory(contender, effort):
    client = contender.session()
    client.do("apdus", 1)
    before = contender.private_bytes()
    for _ in range(effort.connections):
        client.do("open")
        client.do("apdus", 1)
    return {"memory": (contender.private_bytes() - before) / effort.connections}


def measure_idling(contender, effort):
    client = contender.session()
    client.start("await", 0)
    # slotd tells systemd its status a moment after the last insertion.
    time.sleep(effort.idle_ms / 4000)
    before = contender.wake_ups()
    time.sleep(effort.idle_ms / 1000)
    wake_ups = contender.wake_ups() - before
    contender.sim.remove()
    client.finish()
    return {"wake-ups": wake_ups}


MEASUREMENTS = (
    (measure_memory, CONTENDERS[:3]),
    (measure_apdus, CONTENDERS),
    (measure_visits, CONTENDERS),
    (measure_hand_over, CONTENDERS[:3]),
    (measure_contention, CONTENDERS[:3]),
    (measure_insertion, CONTENDERS[:3]),
    (measure_idling, CONTENDERS[:3]),
)


def measure_round(index, effort, figures):
    """Fresh daemons take each measurement one after another. Who starts changes every round."""
    with contextlib.ExitStack() as stack:
        running = {kind: stack.enter_context(kind()) for kind in CONTENDERS}
        for measure, kinds in MEASUREMENTS:
            first = index % len(kinds)
            for kind in kinds[first:] + kinds[:first]:
                for figure, value in measure(running[kind], effort).items():
                    figures[figure][kind].append(value)
                running[kind].dismiss_clients()


def verdict(target, holds):
    return f"{target}: {'met' if holds else 'MISSED'}"


def rows(figures, effort):
    def row(label, figure, show, *ending):
        values = (figures[figure].get(kind) for kind in CONTENDERS)
        return [label, *(show(median(each)) if each else "" for each in values), *ending]

    def gain_row(label, figure, show, target=None):
        gains = ratios(figures[figure][Incumbent], figures[figure][DropIn])
        outcome = verdict(f"{target}×", median(gains) >= target) if target else ""
        return row(label, figure, show, spread(gains), outcome)

    excess = ratios(figures["round trip"][Native], figures["round trip"][Floor])
    return [
        gain_row("APDU round trip", "round trip", duration, 1.5),
        ["The same, native ÷ floor", *[""] * 4, spread(excess),
         verdict("at most 1.2×", median(excess) <= 1.2)],
        gain_row("Daemon CPU per APDU", "cpu", duration, 1.5),
        gain_row("Open, connect, one APDU, close", "visit", duration, 2),
        gain_row("End of a transaction to the waiter's start", "hand-over", duration, 300),
        gain_row(f"Worst wait of {effort.busy_clients} busy clients", "worst wait", duration, 100),
        row("Turns of the least served ÷ the most served", "share", percent, "",
            verdict("80%", median(figures["share"][DropIn]) >= 0.8)),
        gain_row("Insertion to ATR at a waiting client", "insertion", duration, 1.5),
        gain_row("Insertion to its first answer", "first answer", duration),
        gain_row("Daemon memory per client", "memory", size, 10),
        row(f"Wake-ups in {duration(effort.idle_ms * 1e6)} of idling", "wake-ups", number, "",
            verdict("0", max(figures["wake-ups"][DropIn]) == 0)),
    ]


def run(effort):
    figures = collections.defaultdict(lambda: collections.defaultdict(list))
    for index in range(effort.rounds):
        measure_round(index, effort, figures)
    header = ["Figure", *(kind.NAME for kind in CONTENDERS), "pcscd ÷ slotd", "Target"]
    print_table("Side by side", header, rows(figures, effort))
