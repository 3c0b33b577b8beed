"""A PIN and a card code reach the card, and no log, no other client and no freed memory."""

import re
from pathlib import Path

import pytest

from harness.wire import answers, code, commands

PIN = bytes.fromhex("C7D3E19BA5F1")
CARD_CODE = bytes.fromhex("B9E7C5")
VERIFY = f"00200000{len(PIN):02X}{PIN.hex()}"


def spellings(secret):
    """Raw, and in hex with any one separator."""
    digits = [f"{byte:02x}".encode() for byte in secret]
    return re.compile(re.escape(secret) + b"|(?i:" + b".?".join(digits) + b")", re.DOTALL)


@pytest.fixture
def daemon(sim, start_daemon):
    sim.plug("acr38x", f"t1,pin={PIN.hex()}")
    sim.plug("acr30u", f"t0,pin={PIN.hex()}")
    sim.plug("acr38x", f"sle4442,code={CARD_CODE.hex()}")
    return start_daemon("[daemon]\nlog-level = debug")


def use_secrets(sim, client):
    """With success, in a malformed request, and into a fault."""
    for slot in "1-1/0", "1-2/0":
        assert client.apdu(VERIFY, slot=slot) == "9000"
        assert code(client.call(transmit=commands(VERIFY + "0000"), slot=slot)) == "INVALID"
        sim.fault("error", at=slot)
        assert code(client.call(transmit=commands(VERIFY), slot=slot)) != "OK"
    raw = commands("FFA400000106", f"FF20000003{CARD_CODE.hex()}", "FFB1000004")
    assert answers(client.ok(transmit=raw, slot="1-3/0"))[1] == "9007"
    read = {"chip": "sle4442", "codes": [{"value": CARD_CODE}], "read": {}}
    client.ok(memory=read, slot="1-3/0")


def test_secrets_reach_no_log_and_no_other_client(sim, daemon, client, connect):
    onlooker, unmasked = connect(), connect()
    onlooker.ok(subscribe={})
    onlooker.ok(start_trace={})
    unmasked.ok(start_trace={"unmasked": True})
    use_secrets(sim, client)
    reports = [onlooker.ok(**{call: {}}) for call in ("get_status", "get_metrics", "list")]
    unmasked.sync()

    def wire(messages):
        return b"".join(message.SerializeToString() for message in messages)

    assert len(onlooker.traces) > 10 and reports[0].status.errors
    for secret in map(spellings, (PIN, CARD_CODE)):
        assert secret.search(wire(unmasked.traces)), "the test would not see a leak"
        assert not secret.search(wire(onlooker.events + onlooker.traces + reports))
        assert not secret.search(daemon.process.log_path.read_bytes())
    assert "tracing without masks" in daemon.log


def test_secrets_are_wiped_from_memory(sim, daemon, client):
    maps = Path(f"/proc/{daemon.pid}/maps")
    if "libasan" in maps.read_text():
        pytest.skip("the sanitizer's address space is too large to search")

    def memory():
        with open(f"/proc/{daemon.pid}/mem", "rb", buffering=0) as file:
            for start, end in re.findall(r"(\w+)-(\w+) rw-p ", maps.read_text()):
                file.seek(int(start, 16))
                yield file.read(int(end, 16) - int(start, 16))

    transaction = client.begin(slot="1-1/0")
    waiting = client.send(transmit=commands(VERIFY), slot="1-1/0")
    client.sync()
    assert any(PIN in part for part in memory()), "the test would not see a leak"
    client.ok(end={}, transaction=transaction)
    client.reply(waiting)
    use_secrets(sim, client)
    client.sync()
    for part in memory():
        assert PIN not in part and PIN.hex().upper().encode() not in part
        assert b"\x03" + CARD_CODE not in part
