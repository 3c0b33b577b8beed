"""Replies as real firmware frames them."""

from harness.apdus import SERIAL, echo, pattern
from harness.wire import code, commands, outcome

ACR122U = "generic,id=072f:2200"


def test_a_padded_reply_is_cut_to_its_length(sim, client):
    sim.plug("acr33u", "t1")
    client.wait_card(slot="1-1/0")
    for length in 18, 64, 512, 1024, 49184:
        sim.fault("padded", length=length)
        for _ in range(2):
            assert client.apdu(SERIAL, slot="1-1/0") == "000000019000"
    assert sim.counters()["aborts"] == 0

    # What follows an understated length is data and not padding.
    sim.fault("wrong-length", length=4)
    assert code(client.call(transmit=commands(SERIAL), slot="1-1/0")) == "READER"


def test_an_acr122u_may_answer_a_long_message_with_the_number_before(sim, client):
    for reader in ACR122U + ",late-sequence", ACR122U:
        slot = client.wait_card(slot=sim.plug(reader, "t1,wtx=1") + "/0").name
        for size in 48, 49, 49, 200, 8, 200:
            assert client.apdu(echo(size), slot=slot) == pattern(size) + "9000"
        sim.fault("stale-sequence", at=slot)
        assert client.apdu(echo(48), slot=slot) == pattern(48) + "9000"
    numbers = [int(entry["bytes"][12:14], 16) for entry in sim.record("command")[-3:]]
    assert [(number - numbers[0]) % 256 for number in numbers] == [0, 2, 3]


def test_other_readers_may_not(sim, client):
    sim.plug("generic", "t1")
    client.wait_card()
    sim.fault("stale-sequence")
    assert client.apdu(echo(200)) == pattern(200) + "9000"


def test_a_refusal_with_foreign_numbers_ends_the_command_at_once(sim, client):
    sim.plug("generic", "t1")
    client.wait_card()
    sim.fault("foreign-refusal")
    reply = client.call(transmit=commands(SERIAL))
    assert (reply.error.reader_error, outcome(reply)) == ("CMD_NOT_SUPPORTED", "UNKNOWN")
    client.wait_card()
    assert client.apdu(SERIAL) == "000000019000"
    assert (sim.counters()["aborts"], sim.counters()["usb_resets"]) == (0, 0)


def test_a_reader_that_needs_it_gets_its_packets_one_by_one(sim, client):
    sim.plug("generic,id=072f:8201,slow-input", "t1")
    client.wait_card()
    for size in 8, 48, 49, 112, 200:
        assert client.apdu(echo(size)) == pattern(size) + "9000"


def test_a_reader_that_needs_it_gets_a_first_power_off(sim, client):
    sim.plug(ACR122U + ",needs-power-off", "t1")
    assert client.wait_card().atr
    assert [entry["bytes"][:2] for entry in sim.record("command")[:2]] == ["65", "63"]
