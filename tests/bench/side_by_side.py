"""What the daemons themselves cost: measured with a card that answers at once."""

import collections
import contextlib
import time
from statistics import median

from contenders import Bridged, DropIn, Floor, Incumbent, Native
from placement import PLACEMENTS
from report import duration, percent, print_table, ratios, spread, verdict

CONTENDERS = (Incumbent, DropIn, Bridged, Native, Floor)
# Long enough for a client to get from its command to its wait.
SETTLING_NS = 5_000_000


def settle():
    time.sleep(SETTLING_NS / 1e9)


def time_apdus(contender, client, count):
    """Returns the median round trip, and the CPU time of daemon and simulator for each."""
    client.do("apdus", count // 10)
    daemon, simulator = contender.cpu_ns(), contender.simulator_cpu_ns()
    durations = client.do("apdus", count)
    return {"round trip": median(durations), "cpu": (contender.cpu_ns() - daemon) / count,
            "simulator": (contender.simulator_cpu_ns() - simulator) / count}


def measure_apdus(contender, effort):
    return time_apdus(contender, contender.session(), effort.apdus // effort.passes)


def measure_visits(contender, effort):
    return {"visit": median(contender.session().do("visits", effort.visits // effort.passes))}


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


#: A shared machine's speed changes within a second. So the contenders take these in short passes,
#: one after another, and all meet the same changes.
IN_PASSES = (measure_apdus, measure_visits)
#: The floor cannot take these.
IN_ONE_GO = (measure_hand_over, measure_contention, measure_insertion)
TIMES = {
    "round trip": "APDU round trip",
    "cpu": "Daemon CPU per APDU",
    "simulator": "Simulator's CPU per APDU",
    "visit": "Open, connect, one APDU, close",
    "hand-over": "Hand-over of a transaction",
    "worst wait": "Worst wait of busy clients",
    "insertion": "Insertion to ATR",
    "first answer": "Insertion to first answer",
}
#: A figure, whose it is, whose it is divided by, and the lowest and highest ratio that is wanted.
RATIOS = [
    ("round trip", Incumbent, DropIn, 1.5, None), ("cpu", Incumbent, DropIn, 1.5, None),
    ("round trip", Native, Floor, None, 1.2), ("cpu", Native, Floor, None, 1.2),
    ("round trip", Bridged, Incumbent, None, 1.25), ("cpu", Bridged, Incumbent, None, 1.25),
    ("visit", Incumbent, DropIn, None, None), ("hand-over", Incumbent, DropIn, 300, None),
    ("worst wait", Incumbent, DropIn, 100, None), ("insertion", Incumbent, DropIn, None, None),
    ("first answer", Incumbent, DropIn, None, None),
]


def rotated(kinds, index):
    """Changes who goes first from round to round."""
    return kinds[index % len(kinds):] + kinds[:index % len(kinds)]


def measure_round(index, placement, effort, figures):
    """Fresh daemons take each measurement one after another."""
    plan = [*((measure, rotated(CONTENDERS, index) * effort.passes) for measure in IN_PASSES),
            *((measure, rotated(CONTENDERS[:-1], index)) for measure in IN_ONE_GO)]
    found = collections.defaultdict(list)
    with contextlib.ExitStack() as stack:
        running = {kind: stack.enter_context(kind(placement=placement)) for kind in CONTENDERS}
        for measure, kinds in plan:
            for kind in kinds:
                for figure, value in measure(running[kind], effort).items():
                    found[figure, kind].append(value)
                running[kind].dismiss_clients()
    for (figure, kind), values in found.items():
        figures[figure][kind].append(median(values))


def time_rows(figures):
    def row(label, figure, show):
        values = (figures[figure].get(kind) for kind in CONTENDERS)
        return [label, *(show(median(each)) if each else "" for each in values)]

    return [*(row(label, figure, duration) for figure, label in TIMES.items()),
            row("Turns of the least served ÷ the most served", "share", percent)]


def ratio_rows(placed):
    for figure, dividend, divisor, least, most in RATIOS:
        found = [ratios(each[figure][dividend], each[figure][divisor]) for each in placed]
        medians = [median(each) for each in found]
        target = (verdict(f"at least {least}×", min(medians) >= least) if least else
                  verdict(f"at most {most}×", max(medians) <= most) if most else "")
        yield [f"{TIMES[figure]}, {dividend.NAME} ÷ {divisor.NAME}", *map(spread, found), target]


def run(effort):
    placed = {placement: collections.defaultdict(lambda: collections.defaultdict(list))
              for placement in PLACEMENTS[:effort.placements]}
    for index in range(effort.rounds):
        for placement, figures in placed.items():
            measure_round(index, placement, effort, figures)
    for placement, figures in placed.items():
        print_table(f"Times, {placement.name}", ["Figure", *(kind.NAME for kind in CONTENDERS)],
                    time_rows(figures))
    print_table("Ratios", ["Ratio", *(each.name for each in placed), "Target"],
                list(ratio_rows(placed.values())))
