"""Checks a round of chaos against the simulator's record of what the cards really did."""

import itertools
from collections import Counter, defaultdict, namedtuple

from ..lane import tag_of
from ..wire import answers, code, kind, outcome, pb

#: A command that a card carried out. `session` changes with each power-on in the slot.
Run = namedtuple("Run", "asked tag slot serial session atr")

#: The events that may follow each other in a slot. None stands for a slot that is not there.
POWERED = {"CARD_RESET", "CARD_MUTE", "CARD_POWERED_OFF", "CARD_REMOVED", "DOUBT"}
SUCCESSORS = {
    None: {"READER_ADDED"},
    "CARD_ABSENT": {"CARD_INSERTED", "READER_REMOVED"},
    "CARD_INSERTED": POWERED - {"CARD_RESET"} | {"CARD_READY"},
    "CARD_READY": POWERED,
    "IN_DOUBT": POWERED | {"CARD_READY"},
    "CARD_MUTE": POWERED | {"CARD_READY"},
    "CARD_UNPOWERED": POWERED - {"CARD_POWERED_OFF"} | {"CARD_READY"},
}


def list_runs(played):
    askers = {echo[:8]: asked for asked in played.asked for echo in asked.echoes}
    sessions, atrs, runs = Counter(), {}, []
    for entry in played.record:
        slot = entry["where"]
        if entry["type"] == "power-on":
            sessions[slot] += 1
            atrs[slot] = entry["atr"]
        elif entry["type"] == "apdu" and (tag := tag_of(entry["command"])):
            assert tag in askers, f"nobody asked for {entry}"
            serial = entry["serial"]
            runs.append(Run(askers[tag], tag, slot, serial, sessions[slot], atrs.get(slot)))
    return runs


def by_slot(runs):
    slots = defaultdict(list)
    for run in runs:
        slots[run.slot].append(run)
    return slots.values()


def answered_once(played):
    for asked in played.asked:
        assert len(asked.replies) == (0 if asked.orphaned else 1), asked


def at_most_once(played):
    for tag, count in Counter(run.tag for run in list_runs(played)).items():
        assert count == 1, f"command {tag} ran {count} times"


def truthful(played):
    """Answers are the card's own, and what was 'not sent' did not run."""
    ran = {run.tag for run in list_runs(played)}
    for asked in played.asked:
        for reply in asked.replies if asked.echoes else ():
            done = len(asked.echoes) if code(reply) == "OK" else len(answers(reply))
            unsure = code(reply) != "OK" and outcome(reply) == "UNKNOWN"
            assert answers(reply) == [echo + "9000" for echo in asked.echoes[:done]], asked
            assert all(echo[:8] in ran for echo in asked.echoes[:done]), asked
            assert not any(echo[:8] in ran for echo in asked.echoes[done + unsure:]), asked


def not_interleaved(played):
    """Neither another's command nor a reset comes between two commands of a turn."""
    for runs in by_slot(list_runs(played)):
        stretches = itertools.groupby(runs, lambda run: (run.asked.turn, run.session))
        seen = set()
        for (turn, _), stretch in stretches:
            assert turn not in seen, f"its turn was interrupted before {next(stretch)}"
            seen.add(turn)


def nothing_inherited(played):
    for runs in by_slot(list_runs(played)):
        for last, first in itertools.pairwise(runs):
            if last.asked.turn.abandoned and first.asked.turn is not last.asked.turn:
                assert first.session != last.session, f"no reset between {last} and {first}"


def right_card(played):
    """A card id, whether asked for or reported, means one card, and so does a turn."""
    serials = {}
    for run in list_runs(played):
        assert run.slot == run.asked.slot, run
        ids = [run.asked.card_id, *(reply.card.card_id for reply in run.asked.replies)]
        for name in (*filter(None, ids), (run.asked.turn, run.slot)):
            assert serials.setdefault(name, run.serial) == run.serial, (
                f"{name}: {run}\n{history_between(played, run.slot, serials[name], run.serial)}")


def history_between(played, slot, first, second):
    """What befell the reader from the last command of one card to the first of another."""
    lines = []
    for entry in (each for each in played.record if each["where"] in (slot, slot[:3])):
        if entry["type"] != "apdu":
            lines.append(str(entry))
        elif entry["serial"] == first:
            lines = lines[-10:] + [str(entry)]
        elif entry["serial"] == second:
            break
    return "\n".join(lines)


def events_complete(played):
    """The events have no gap, make sense in their order, and lead to the present state."""
    opening = list(itertools.takewhile(lambda event: kind(event) == "SLOT_STATE", played.events))
    slots = {event.slot.name: event.slot for event in opening}
    states = {name: state_of(slot) for name, slot in slots.items()}
    card_ids = {slot.card_id for slot in slots.values()}
    for seq, event in enumerate(played.events[len(opening):], opening[0].seq + 1):
        name, slot = event.slot.name, event.slot
        assert event.seq == seq and kind(event) != "EVENTS_LOST", f"a gap before {event}"
        if kind(event) == "READER_FAULT":
            continue
        step = "DOUBT" if kind(event) == "CARD_POWERED_OFF" and event.in_doubt else kind(event)
        assert step in SUCCESSORS[states.get(name)], f"{states.get(name)}, then {event}"
        if kind(event).startswith("CARD"):
            inserted = kind(event) == "CARD_INSERTED"
            # A card in doubt gets a new id, but nobody saw it leave.
            assert inserted or slot.insertion_id == slots[name].insertion_id, event
            assert (inserted or step == "DOUBT") == (slot.card_id != slots[name].card_id), event
            if inserted or step == "DOUBT":
                assert slot.card_id not in card_ids, f"a card id is used again: {event}"
                card_ids.add(slot.card_id)
        slots[name] = slot
        states[name] = None if kind(event) == "READER_REMOVED" else state_of(slot)
    assert {name: state for name, state in states.items() if state} == {
        name: state_of(slot) for name, slot in played.closing.items()
    }


def state_of(slot):
    if slot.state == pb.CARD_INSERTED and slot.card_id != slot.insertion_id:
        return "IN_DOUBT"
    return pb.CardState.Name(slot.state)


def events_true(played):
    """Each power-up in which commands ran has an event of its own, and no event is made up."""
    ready = [each for each in played.events if kind(each) in ("CARD_READY", "CARD_RESET")]
    opening = [each for each in played.events if kind(each) == "SLOT_STATE"]
    announced = {(e.slot.name, e.slot.card_id, e.slot.epoch): e.slot.atr for e in opening + ready}
    sessions = {}
    for run in list_runs(played):
        for stamp in (reply.card for reply in run.asked.replies if code(reply) == "OK"):
            key = stamp.slot, stamp.card_id, stamp.epoch
            assert key in announced, f"no event announced the card of {run}"
            assert run.atr in (None, announced[key].hex().upper()), f"another ATR: {run}"
            assert sessions.setdefault(key, run.session) == run.session, f"a silent reset: {run}"

    claimed = Counter((each.slot.name, each.slot.atr.hex().upper()) for each in ready)
    real = Counter((e["where"], e["atr"]) for e in played.record if e["type"] == "power-on")
    assert not claimed - real, "more power-ups were announced than took place"


def rules_kept(played):
    """After an abort that got no answer, only a command can find out if the slot is still busy."""
    aborted = set()
    for i, entry in enumerate(played.record):
        if entry["type"] == "abort-request":
            aborted.add(f"{entry['where']}/{entry['slot']}")
        elif entry["type"] == "apdu":
            aborted.discard(entry["where"])
        elif entry.get("rule") == "reader-busy" and entry["where"] in aborted:
            continue
        assert entry["type"] != "violation", "\n".join(map(str, [
            each for each in played.record[:i + 1] if each["where"][:3] == entry["where"][:3]
        ][-10:]))


CHECKS = [
    answered_once, at_most_once, truthful, not_interleaved, nothing_inherited, right_card,
    events_complete, events_true, rules_kept,
]
