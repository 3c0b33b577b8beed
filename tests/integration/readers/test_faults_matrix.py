"""Each fault at each step of a card's life, on each kind of reader.

Every step has a reader of its own, and all of them suffer at once on one daemon. A bystander holds
a transaction on a further reader throughout.
"""

from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor, as_completed

from harness.lane import Lane, assert_truthful
from harness.wire import code, kind, pb

#: `during` is what leads to the step, and `trigger` tells the simulator which command it is.
Step = namedtuple("Step", "name during trigger")
#: `size` makes commands and responses take two blocks or messages, where that is possible.
Rig = namedtuple("Rig", "reader card size steps host_runs_t1", defaults=[False])


def transfers(during, *names):
    return [Step(name, during, f"on=transfer skip={i}") for i, name in enumerate(names)]


POWER_ON = Step("power-on", "insertion", "on=power-on")
PARAMETERS = Step("parameters", "insertion", "on=parameters")
RESET = [Step("status", "reset", "on=status"), Step("power-off", "reset", "on=power-off")]
T0 = transfers("command", "APDU", "GET RESPONSE")
T1 = transfers("command", "first I-block", "last I-block", "R-block")
APDU = transfers("command", "APDU")

RIGS = [
    Rig("acr38x", "t0", 8, [POWER_ON, *transfers("insertion", "PPS"), PARAMETERS, *T0, *RESET]),
    Rig("acr38x", "t1", 253, [*transfers("insertion", "PPS", "IFSD"), PARAMETERS, *T1], True),
    Rig("acr40t", "dual", 8, [POWER_ON, PARAMETERS, *APDU], True),
    Rig("acr33u", "t0", 8, [POWER_ON, *T0]),
    Rig("generic", "dual", 8, [POWER_ON, PARAMETERS, *APDU]),
    Rig("octsim", "t0", 8, [POWER_ON, *APDU]),
    Rig("acr30u", "t0", 8, [POWER_ON, *T0, *RESET]),
    Rig("acr30u", "t1", 8, [*transfers("insertion", "IFSD"), *APDU], True),
]


def both_sides(*faults):
    return [f"{fault} when={when}" for fault in faults for when in ("before", "after")]


HARMLESS = ["stale-sequence count=3", "empty-packet count=2", "time-extensions", "delay ms=5"]
# T=1 repeats a block, so these do no harm either where the host runs it.
LINE = both_sides("mute", "parity", "garbled") + ["wrong-sequence-bit", "no-status-word"]
MALFORMED = [
    "truncated", "truncated length=11", "wrong-length", "wrong-length length=2147483647",
    "wrong-type", "wrong-slot", "bad-checksum",
]
REPORTED = both_sides("error", "overcurrent", "halt-out", "pull", "swap") + [
    "error code=E0", "halt-in", "halt-interrupt", "no-status-word length=1", "unplug",
]
SILENT = both_sides("no-reply", "suspend") + [
    "late-reply", "wrong-sequence", "endless-time-extensions", "hold", "wedge-until-abort",
    "wedge-until-reset",
]


def is_block(rig, step):
    return rig.host_runs_t1 and "transfer" in step.trigger and step.name != "PPS"


def provoke(lane, step, fault):
    """Returns the reply to the request that met the fault, if there was one."""
    if step.during == "insertion":
        lane.sim.remove(at=lane.slot)
        lane.wait_state(pb.CARD_ABSENT)
    lane.fault(f"{fault} {step.trigger}", card=lane.card if fault.startswith("swap") else None)
    if step.during == "command":
        return lane.echo()
    if step.during == "reset":
        return lane.call(reset={"disposition": pb.DISPOSITION_POWER_CYCLE})
    lane.sim.insert(lane.card, at=lane.slot)
    return None


def put_back(lane, name, since):
    """Does what only a person can do, and awaits what may trail the reply."""
    if name == "unplug":
        lane.wait_event("READER_REMOVED", since)
        lane.sim.plug(lane.reader, lane.card, at=lane.port)
    elif name == "endless-wtx":
        lane.sim.clear(at=lane.port)
    lane.sim.wait("fired", at=lane.port)
    if name == "pull":
        lane.wait_state(pb.CARD_ABSENT)
        lane.sim.insert(lane.card, at=lane.slot)
    elif name.startswith("halt"):
        lane.wait_event("READER_FAULT", since)
    elif name == "swap":
        lane.wait_event("CARD_REMOVED", since)


def suffer(lane, step, fault, harmless):
    name = fault.split()[0]
    lane.story = f"{lane.reader} with {lane.card}, {fault} at {step.name}"
    since = len(lane.client.events)
    reply = provoke(lane, step, fault)
    put_back(lane, name, since + (step.during == "insertion"))
    lane.assert_works()

    if harmless:
        expected = {
            "insertion": ["CARD_REMOVED", "CARD_INSERTED", "CARD_READY"],
            "command": [],
            "reset": ["CARD_RESET"],
        }
        assert reply is None or code(reply) == "OK", f"{lane.story}: {reply.error}"
        assert list(map(kind, lane.client.events[since:])) == expected[step.during], lane.story


def run_matrix(sim, connect, faults_for, timeout_ms=0):
    """faults_for(rig, step) gives the faults that must do no harm, and the others."""
    def run(lane, step, harmless, others):
        lane.assert_works()
        for fault in harmless + others:
            suffer(lane, step, fault, fault in harmless)

    bystander = Lane(sim, connect(), "acr38x", "t1")
    bystander.assert_works()
    transaction = bystander.client.begin(slot=bystander.slot)
    events = len(bystander.client.events)

    plans = [
        (Lane(sim, connect(), *rig[:3], timeout_ms), step, *faults_for(rig, step))
        for rig in RIGS for step in rig.steps
    ]
    with ThreadPoolExecutor(len(plans)) as pool:
        futures = [pool.submit(run, *plan) for plan in plans]
        for _ in as_completed(futures):
            assert code(bystander.echo(transaction=transaction)) == "OK"
    failures = [f"{plan[0].story}: {future.exception()!r}"
                for plan, future in zip(plans, futures) if future.exception()]
    assert not failures, "\n".join(failures)
    assert bystander.client.events[events:] == []
    assert_truthful(sim, [bystander, *(plan[0] for plan in plans)])


def test_faults_that_show_at_once(sim, daemon, connect):
    def faults_for(rig, step):
        others = REPORTED + ([] if rig.reader == "acr30u" else MALFORMED)
        return (HARMLESS + LINE, others) if is_block(rig, step) else (HARMLESS, LINE + others)

    run_matrix(sim, connect, faults_for)


def test_faults_that_only_a_deadline_ends(sim, start_daemon, connect):
    def faults_for(rig, step):
        # The ACR30U's real reply may still follow a malformed message, so the daemon waits.
        malformed = ["truncated", "wrong-length", "bad-checksum"] if rig.reader == "acr30u" else []
        return [], SILENT + malformed + (["endless-wtx"] if step.during == "command" else [])

    start_daemon("[daemon]\ncommand-timeout = 300 ms\n")
    run_matrix(sim, connect, faults_for, timeout_ms=300)
