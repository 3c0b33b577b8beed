"""Memory cards on the wire: turns, access rights and secrets."""

import itertools
from pathlib import Path

import pytest

from harness.memory import READER_TYPES
from harness.wire import code, frame, outcome, pb

CODE = bytes.fromhex("C0DE5A")
CARD = f"sle4442,code={CODE.hex()}"


def sle4442(*codes, **fields):
    return {"chip": "SLE4442", "codes": [{"value": value} for value in codes], **fields}


def write(data, *codes, **fields):
    return sle4442(*codes, write={"offset": 0x20, "data": data}, **fields)


@pytest.mark.parametrize("reader", READER_TYPES)
def test_a_code_lasts_as_long_as_its_transaction(sim, client, connect, reader):
    sim.plug(reader, CARD)
    client.wait_card()
    for ending in "end", "hang-up":
        holder = connect()
        turn = holder.begin()
        holder.ok(transaction=turn, memory=sle4442(CODE))
        holder.ok(transaction=turn, memory=write(ending.encode()))
        waiting = client.send(memory=write(b"stolen"))
        client.sync()
        if ending == "end":
            holder.ok(transaction=turn, end={})
        else:
            holder.close()
        reply = client.reply(waiting)
        assert (code(reply), reply.memory.cause) == ("NOT_WRITTEN", pb.MemoryResult.CAUSE_NO_CODE)
        assert sim.peek(0x20, len(ending)) == ending.encode()

    turn = client.begin()
    client.ok(transaction=turn, memory=sle4442(CODE))
    assert code(client.call(transaction=turn, memory=sle4442(bytes(3)))) == "WRONG_CODE"


@pytest.mark.parametrize("reader", READER_TYPES)
def test_a_write_never_goes_on_to_the_next_card(sim, client, reader):
    # The first card comes with the reader, so the first notice of all is that of a swap.
    sim.plug(reader, CARD)
    for skip in itertools.count():
        card_id = client.wait_card().card_id
        sim.fault("swap", at="1-1/0", on="any", skip=skip, card="sle4432")
        reply = client.call(card_id=card_id, memory=write(bytes(20), CODE))
        sim.clear()
        if code(reply) == "OK":
            break
        assert code(reply) in ("NO_CARD", "CARD_CHANGED", "CARD_MUTE"), reply.error
        client.wait_card(wait_card={"except_card_id": card_id})
        assert sim.memory("show")["write_cycles"] == 0
        sim.remove()
        client.ok(slot="1-1/0", wait_card={"removal": True})
        sim.insert(CARD)
    assert skip > 8


def test_raw_pseudo_apdus_pass_and_do_not_confuse_typed_calls(sim, client):
    sim.plug("acr38x", "at24c256")
    client.wait_card()
    for value, raw in enumerate(["FF0100000103", "FFA400000101"]):
        client.ok(memory={"chip": "at24c256", "write": {"data": bytes([0x80 + value])}})
        assert client.apdu("FFB0000001") == f"{0x80 + value:02X}9000"
        assert client.apdu(raw) == "9000"
        sim.counters(reset=True)
        client.ok(memory={"chip": "at24c256", "write": {"data": bytes([value]) * 64}})
        assert sim.counters()["write_cycles"] == 1


def test_each_kind_of_step_needs_its_right(sim, start_daemon, connect):
    rights = ["watch", "transmit", "transmit, write-memory", "transmit, write-memory, irreversible"]
    start_daemon("".join(
        f"[access user {5000 + level}]\nallow = {words}\n" for level, words in enumerate(rights)
    ))
    sim.plug("acr38x", CARD)
    protect = sle4442(CODE, protect={"size": 1}, allow_irreversible=True)
    requests = [
        (0, {"list_chips": {}}),
        (1, {"identify_chip": {}}),
        (1, {"memory": sle4442(read={})}),
        (1, {"memory": sle4442(inspect={})}),
        (2, {"memory": sle4442(CODE, read={})}),
        (2, {"memory": write(b"\xFF")}),
        (3, {"memory": sle4442(CODE, allow_last_try=True)}),
        (3, {"memory": protect}),
    ]
    for level in range(len(rights)):
        user = connect(uid=5000 + level)
        user.wait_card()
        for needed, request in requests:
            assert code(user.call(**request)) == ("OK" if level >= needed else "DENIED"), request
        assert (sim.memory("show")["write_cycles"] > 0) == (level >= 2)


@pytest.mark.parametrize("reader", ["acr38x", "acr30u"])
def test_codes_reach_no_log_trace_or_status(sim, start_daemon, connect, reader):
    daemon = start_daemon("[daemon]\nlog-level = debug\n")
    sim.plug(reader, CARD)
    client, watcher = connect(), connect()
    client.wait_card()
    watcher.ok(start_trace={})
    new, wrong = bytes.fromhex("FACADE"), bytes.fromhex("BADA55")

    assert code(client.call(memory=sle4442(wrong))) == "WRONG_CODE"
    client.ok(memory=sle4442(CODE, inspect={}))
    client.ok(memory=sle4442(CODE, change_code={"value": new}, allow_irreversible=True))
    assert code(client.call(memory={"chip": "sle4442", "codes": [{"name": new.hex()}]})) != "OK"
    status = watcher.ok(get_status={}).SerializeToString()

    assert len(watcher.traces) > 20 and "wrong code" in daemon.log
    seen = b"".join([status, daemon.log.encode(), *(trace.data for trace in watcher.traces)])
    for secret in CODE, new, wrong:
        assert secret not in seen
        assert secret.hex().encode() not in seen.lower().replace(b" ", b"")


def writable_memory(pid):
    try:
        maps = Path(f"/proc/{pid}/maps").read_text()
        memory = open(f"/proc/{pid}/mem", "rb", buffering=0)
    except PermissionError:
        pytest.skip("reading the daemon's memory needs root")
    with memory:
        if "libasan" in maps:
            pytest.skip("AddressSanitizer maps too much memory to search")
        for span, mode, *_ in map(str.split, maps.splitlines()):
            start, end = (int(address, 16) for address in span.split("-"))
            if mode.startswith("rw"):
                memory.seek(start)
                yield memory.read(end - start)


@pytest.mark.parametrize("reader", ["acr38x", "acr30u"])
def test_a_code_is_wiped_from_the_daemon(sim, daemon, client, reader):
    sim.plug(reader, CARD)
    client.wait_card()
    client.ok(memory=sle4442(CODE, inspect={}))
    client.ok(reset={})

    # On its way out the code follows its length, and on its way back the try counter.
    traces = [prefix + CODE for prefix in (b"\x03", b"\x07")] + [CODE.hex().upper().encode()]
    memory = b"".join(writable_memory(daemon.pid))
    assert str(daemon.socket_path).encode() in memory
    assert [trace for trace in traces if trace in memory] == []


def test_bad_requests_are_refused_unsent(sim, client):
    sim.plug("acr33u", CARD, "t1")
    sim.plug("generic", "t1")
    for slot in "1-1/0", "1-1/1", "1-2/0":
        client.wait_card(slot=slot)

    for slot, memory, error, words in [
        ("1-1/0", {"chip": "sle\x1b", "read": {}}, "INVALID", 'unknown chip "sle?"'),
        ("1-1/0", sle4442(*[CODE] * 5), "INVALID", "at most 4"),
        ("1-1/0", sle4442(), "INVALID", "a code or an action"),
        ("1-1/0", sle4442(read={"offset": 2**32 - 1, "size": 2}), "INVALID", "out of range"),
        ("1-1/1", sle4442(read={}), "NOT_SUPPORTED", "this slot of the ACS ACR33U"),
        ("1-2/0", sle4442(read={}), "NOT_SUPPORTED", "sle4442"),
    ]:
        reply = client.call(slot=slot, memory=memory)
        assert (code(reply), outcome(reply)) == (error, "NOT_SENT")
        assert words in reply.error.message

    request = pb.Request(id=999, slot="1-1/0", memory=sle4442(CODE))
    request.memory.MergeFromString(b"\xFA\x01\x00")  # an action of the future, in field 31
    client.socket.sendall(frame(request.SerializeToString()))
    assert code(client.reply(999)) == "NOT_SUPPORTED"
    assert sim.memory("show", at="1-1/0")["commands"] == 0


def test_the_largest_chip_fits_one_request_and_one_reply(sim, client):
    sim.plug("acr38x", "at24c1024")
    sim.command("record", "off")
    client.wait_card()
    image = b"\xFF" * 0xFFFF + b"low|high" + b"\xFF" * (0x10001 - 8)
    assert client.ok(memory={"chip": "at24c1024", "write": {"data": image}}).memory.done == 1 << 17
    assert client.ok(memory={"chip": "at24c1024", "read": {}}).memory.data == sim.peek() == image
    assert client.progress and all(each.done <= each.total for each in client.progress)


def test_looking_at_a_processor_card_does_not_wait_for_its_payment(sim, client, connect):
    sim.plug("acr38x", "t1")
    client.wait_card()
    turn = client.begin()
    bystander = connect()
    assert code(bystander.call(memory=sle4442(inspect={}))) == "WRONG_CHIP"
    assert not bystander.ok(identify_chip={}).chip_identity.candidates
    client.ok(transaction=turn, end={})
