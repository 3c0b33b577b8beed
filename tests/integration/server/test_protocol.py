"""The conversation as slotd.proto describes it, with a client made from that file alone."""

import re
import struct
import subprocess
import sys

from harness import TIMEOUT
from harness.wire import PROTO, answers, code, commands, frame, kind, pb

SERIAL = "80CA000004"


def test_a_whole_session_can_be_pipelined_behind_hello(sim, start_daemon, connect):
    sim.plug("acr40t", "t1")
    start_daemon()
    client = connect(hello=False)
    client.socket.sendall(b"".join(client.pack(**fields)[1] for fields in (
        {"id": 1, "hello": {"version": 99}},
        {"id": 2, "subscribe": {}},
        {"id": 3, "begin": {}},
        {"id": 4, "transaction": 3, "transmit": commands(SERIAL, "805E6A82")},
        {"id": 5, "transaction": 3, "end": {"disposition": pb.DISPOSITION_RESET}},
    )))

    def describe(message):
        return kind(message.event) if message.HasField("event") else message.reply.id

    order = [describe(client.receive()) for _ in range(7)]
    assert order == [1, "SLOT_STATE", 2, 3, 4, "CARD_RESET", 5]
    assert {code(reply) for reply in client.replies.values()} == {"OK"}
    assert client.replies[1].welcome.version == 1
    assert answers(client.replies[4]) == ["000000019000", "6A82"]
    slot, stamp = client.replies[3].slot, client.replies[5].card
    assert (slot.name, slot.reader.vendor_id, slot.reader.product_id) == ("1-1/0", 0x072F, 0xB501)
    assert slot.atr.hex().upper() == "3B97188131FE45736C6F7473696DF7"
    assert (stamp.slot, stamp.card_id, stamp.epoch) == ("1-1/0", slot.card_id, slot.epoch + 1)


def test_the_manuals_example_runs_as_printed(sim, daemon, tmp_path):
    page = (PROTO.parents[1] / "docs/protocol.md").read_text()
    (tmp_path / "example.py").write_text(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1])
    subprocess.run(["protoc", f"--python_out={tmp_path}", f"-I{PROTO.parent}", PROTO], check=True)
    sim.plug("acr38x", "t0")
    output = subprocess.check_output(
        [sys.executable, tmp_path / "example.py"], env=daemon.env, text=True, timeout=TIMEOUT
    )
    assert output.replace(" ", "").strip().upper() == sim.record("apdu")[0]["response"]


def test_a_frame_may_arrive_byte_by_byte(client, connect):
    other = connect()
    number, data = client.pack(list={})
    for byte in data:
        client.socket.sendall(bytes([byte]))
        other.sync()
    assert code(client.reply(number)) == "OK"


def test_calls_and_fields_of_a_later_version(client):
    unknown_field = b"\xfa\x7f\x01x"
    client.socket.sendall(frame(pb.Request(id=50).SerializeToString() + unknown_field))
    assert code(client.reply(50)) == "NOT_SUPPORTED"
    client.socket.sendall(frame(pb.Request(id=51, list={}).SerializeToString() + unknown_field))
    assert code(client.reply(51)) == "OK"
    client.ok(subscribe={"types": [999, -1]})


def test_bad_requests_get_an_error_and_leave_the_connection_open(sim, client):
    sim.plug("acr40t", "t1")
    client.wait_card()
    wide_pattern = {"commands": [{"apdu": bytes(4), "expect": [{"value": 1 << 16}]}]}
    for fields, expected, words in (
        ({"hello": {"version": 1}}, "INVALID", "only once"),
        ({"transmit": {}}, "INVALID", "1 to 256"),
        ({"transmit": commands(*[SERIAL] * 257)}, "LIMIT", "1 to 256"),
        ({"transmit": commands("00A4")}, "INVALID", "four bytes"),
        ({"transmit": {"commands": [{"apdu": bytes(4), "expect": [{}] * 17}]}}, "LIMIT", "16"),
        ({"transmit": wide_pattern}, "INVALID", "16 bits"),
        ({"transmit": commands(SERIAL), "slot": "\x1b[2Jx"}, "NO_READER", "'?[2Jx'"),
        ({"transmit": commands(SERIAL), "transaction": 999}, "NO_TRANSACTION", "999"),
        ({"end": {}}, "NO_TRANSACTION", "not open"),
        ({"begin": {"more_slots": ["1-1/0"] * 8}}, "LIMIT", "8 slots"),
        ({"begin": {"more_slots": ["9-9/0"]}}, "NO_READER", "9-9/0"),
        ({"reset": {"disposition": 9}}, "INVALID", "disposition"),
        ({"attach": {"protocol": -1}}, "INVALID", "protocol"),
        ({"attach": {"replaces": 999}}, "INVALID", "999"),
        ({"detach": {"attachment": 999}}, "INVALID", "999"),
        ({"subscribe": {"slots": ["1-1/0"] * 17}}, "LIMIT", "16 slots"),
        ({"subscribe": {"slots": ["1-1/" + "1" * 99]}}, "NO_READER", "like 1-1/0"),
        ({"wait_card": {}, "slot": "custmer"}, "NO_READER", "like 1-1/0"),
        ({"voltage": {"sequence": 6}}, "INVALID", "voltage"),
    ):
        reply = client.call(**fields)
        assert (code(reply), words in reply.error.message) == (expected, True), reply
    assert sim.apdus() == []
    assert client.apdu(SERIAL) == "000000019000"


def request(**fields):
    return frame(pb.Request(**fields).SerializeToString())


HELLO = request(id=1, hello={"version": 1})
BROKEN_CONVERSATIONS = [
    (request(id=7, list={}), 7, "INVALID"),
    (request(id=7, hello={}), 7, "VERSION"),
    (HELLO + request(list={}), 0, "INVALID"),
    (HELLO + request(id=2, subscribe={}) + request(id=2, list={}), 0, "INVALID"),
    (HELLO + request(id=2, wait_card={}) + request(id=2, list={}), 0, "INVALID"),
    (HELLO + frame(b"\xff\xff\xff"), 0, "INVALID"),
    (struct.pack(">I", 2**31), 0, "LIMIT"),
    (struct.pack(">I", 256 * 1024 + 1), 0, "LIMIT"),
    (b"GET / HTTP/1.1\r\n\r\n", 0, "LIMIT"),
    # Small on the wire, and huge once unpacked.
    (HELLO + request(id=2, transmit={"commands": [{}] * 100_000}), 0, "INVALID"),
]


def test_a_broken_conversation_is_explained_and_ended(client, connect):
    for data, number, expected in BROKEN_CONVERSATIONS:
        offender = connect(hello=False)
        offender.socket.sendall(data)
        while offender.receive():
            pass
        assert code(offender.replies[number]) == expected, data[:40]
    client.ok(list={})
