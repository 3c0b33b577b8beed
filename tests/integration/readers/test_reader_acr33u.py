"""The ACR33U-A1 against its manual, and its five slots in use at once."""

import itertools

import pytest

from harness.apdus import SERIAL, echo, pattern
from harness.traffic import Traffic, escape, transfer
from harness.wire import answers, code, commands, kind, pb

SLOTS = [f"1-1/{index}" for index in range(5)]


@pytest.fixture
def full(sim, client):
    """A card in each slot. Their serial numbers are 1 to 5."""
    sim.plug("acr33u", "t1", "t0", "t0", "t1", "dual")
    for slot in SLOTS:
        client.wait_card(slot=slot)


def test_leds_buzzer_and_firmware_9_1_7(sim, client, full):
    traffic = Traffic(sim)
    traffic.skip()
    for blue, red, green in itertools.product((0, 1), repeat=3):
        client.ok(set_leds={"green": green, "red": red, "blue": blue})
        assert traffic.work() == [escape(f"01 0001 0000 0{blue << 2 | red << 1 | green}")]
    client.ok(beep={})
    client.ok(beep={"stop": True})
    assert traffic.work() == [escape("08 0001 0000 5A"), escape("08 0001 0000 A5")]

    info = client.ok(get_reader_info={}, slot=SLOTS[0]).reader_info
    assert traffic.work() == [escape("04 0000 0000"), transfer("FF 09 00 00 10")]
    assert (info.firmware, info.capabilities.card_powered) == ("ACR33-A1 0100", True)

    # 9.2.4: status 0001 is a wrong parameter, and the answer has the command's code.
    for answer in "81 0000 0001", "88 0000 0000":
        sim.fault("replace-data", on="escape", data=answer)
        assert code(client.call(set_leds={"red": True})) == "READER"


def test_a_sam_is_found_by_powering_it(sim, client):
    traffic = Traffic(sim)
    sim.plug("acr33u", "", "", "", "t1")
    client.wait_card(slot=SLOTS[3])
    slots = [client.ok(get_slot={}, slot=slot).slot for slot in SLOTS]
    assert [slot.sam for slot in slots] == [False, False, True, True, True]
    assert [slot.state for slot in slots] == [pb.CARD_ABSENT] * 3 + [pb.CARD_READY, pb.CARD_ABSENT]
    sent = traffic.commands()
    assert not {each[12:14] for each in sent if each.startswith("65")} & {"02", "04"}
    assert {each[12:14] for each in sent if each.startswith("62")} == {"02", "03", "04"}
    assert client.ok(get_reader_info={}).reader_info.firmware == "ACR33-A1 0100"

    client.ok(subscribe={})
    assert code(client.call(transmit=commands(SERIAL), slot=SLOTS[2])) == "NO_CARD"
    sim.insert("t0", at=SLOTS[2])
    assert client.apdu(SERIAL, slot=SLOTS[2]) == "000000029000"
    sim.remove(at=SLOTS[2])
    assert code(client.call(transmit=commands(SERIAL), slot=SLOTS[2])) != "OK"
    assert client.ok(get_slot={}, slot=SLOTS[2]).slot.state == pb.CARD_ABSENT
    changes = [kind(event) for event in client.events if kind(event) != "SLOT_STATE"]
    assert changes == ["CARD_INSERTED", "CARD_READY", "CARD_POWERED_OFF", "CARD_REMOVED"]


def test_the_longest_short_apdus(client, full):
    for slot in SLOTS:
        assert client.apdu(echo(255), follow=True, slot=slot) == pattern(255) + "9000"
        assert client.apdu("80EA010000", slot=slot) == pattern(256) + "9000"
    assert client.wait_card(slot=SLOTS[0]).reader.max_apdu_size == 261


def test_five_clients_take_turns_command_by_command(sim, connect, full):
    """The simulator also fails the test if two commands are ever in flight."""
    clients = [connect() for _ in SLOTS]
    sim.fault("hold")
    requests = []
    for client, slot in zip(clients, SLOTS):
        requests.append(client.send(transmit=commands(*[SERIAL] * 20), slot=slot))
        client.sync()
    sim.wait("held")
    clients[0].sync()
    sim.resume()
    for serial, (client, request) in enumerate(zip(clients, requests), 1):
        assert answers(client.reply(request)) == [f"{serial:08X}9000"] * 20
    order = [entry["serial"] for entry in sim.record("apdu")]
    assert order == order[:5] * 20


def test_a_sam_works_while_the_customers_card_is_held(client, connect, full):
    client.begin(slot=SLOTS[0])
    assert connect().apdu(SERIAL, slot=SLOTS[2], no_wait=True) == "000000039000"


def test_transactions_on_several_slots_never_deadlock(sim, client, connect, full):
    """Each pair names its slots in the order opposite to another's, and all wait at once."""
    gate = client.begin(slot=SLOTS[0], begin={"more_slots": SLOTS[1:]})
    work = []
    for first, second in itertools.permutations([0, 2, 3], 2):
        other = connect()
        begin = other.send(begin={"more_slots": [SLOTS[second]]}, slot=SLOTS[first])
        requests = [
            other.send(transmit=commands(SERIAL), slot=SLOTS[index], transaction=begin)
            for index in (first, second, first)
        ]
        work.append((other, [begin, *requests, other.send(end={}, transaction=begin)]))
        other.sync()
    assert sim.apdus() == []
    client.ok(end={}, transaction=gate)
    for other, requests in work:
        assert [code(other.reply(request)) for request in requests] == ["OK"] * 5
    assert [entry["serial"] for entry in sim.record("apdu")] == [
        serial for a, b in itertools.permutations([1, 3, 4], 2) for serial in (a, b, a)
    ]
