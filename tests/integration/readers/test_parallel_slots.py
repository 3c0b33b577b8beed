"""A reader works in as many slots at once as it allows, and they leave each other alone."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import wait_until
from harness.apdus import IS_VERIFIED, SERIAL, VERIFY, echo, pattern
from harness.bare_host import descriptor
from harness.wire import answers, code, commands, outcome

INCREMENT = "8010000004"
SLOTS = [f"1-1/{index}" for index in range(8)]


def fill(sim, client, reader, card="t0", count=8):
    sim.plug(reader, *[card] * count)
    for slot in SLOTS[:count]:
        client.wait_card(slot=slot)
        client.apdu(SERIAL, slot=slot)


def held_commands(sim):
    return sum(entry["fault"] == "hold" for entry in sim.record("fault"))


def test_eight_slots_work_at_once(sim, client):
    fill(sim, client, "octsim", "t0,busy=60000,busy-ins=EA")
    requests = [client.send(transmit=commands(f"80EA00{size:02X}{size:02X}"), slot=slot)
                for size, slot in enumerate(SLOTS, 1)]
    for slot in SLOTS:
        sim.wait("working", at=slot)
    sim.remove(at=SLOTS[3])
    sim.resume()
    for index, request in enumerate(requests):
        reply = client.reply(request)
        assert answers(reply) == ([] if index == 3 else [pattern(index + 1) + "9000"])


def test_replies_overtake_each_other(sim, client):
    fill(sim, client, "octsim")
    for index, slot in enumerate(SLOTS):
        sim.fault("delay", at=slot, ms=5 * (8 - index))
    requests = [client.send(transmit=commands(SERIAL), slot=slot) for slot in SLOTS]
    for serial, request in enumerate(requests, 1):
        assert answers(client.reply(request)) == [f"{serial:08X}9000"]


def test_no_more_slots_work_than_the_descriptor_allows(sim, client):
    """The simulator fails the test if a third command comes."""
    fill(sim, client, f"generic,{descriptor(0x4047E, slots=4, busy=2)}", count=4)
    sim.fault("hold", times=2)
    requests = [client.send(transmit=commands(INCREMENT), slot=slot) for slot in SLOTS[:4]]
    wait_until(lambda: held_commands(sim) == 2)
    client.sync()
    sim.resume()
    assert [answers(client.reply(each)) for each in requests] == [["000000019000"]] * 4


def test_a_slow_command_outlasts_all_sequence_numbers(sim, client):
    fill(sim, client, "octsim", count=2)
    sim.fault("hold", at=SLOTS[0])
    slow = client.send(transmit=commands(SERIAL), slot=SLOTS[0])
    sim.wait("held")
    for _ in range(2):
        reply = client.ok(transmit=commands(*[SERIAL] * 150), slot=SLOTS[1])
        assert set(answers(reply)) == {"000000029000"}
    sim.resume()
    assert answers(client.reply(slow)) == ["000000019000"]


@pytest.mark.parametrize("reader", ["octsim", "octsim,no-abort"])
def test_a_fault_in_one_slot_leaves_the_others_alone(sim, start_daemon, connect, reader):
    start_daemon("[daemon]\ncommand-timeout = 200 ms\n")
    client = connect()
    sim.plug(reader, "t0", "t0,busy=60000,busy-ins=10", "t0")
    for slot in SLOTS[:3]:
        client.wait_card(slot=slot)
        client.apdu(VERIFY, slot=slot)
    slow = client.send(transmit=commands(INCREMENT), slot=SLOTS[1], run_timeout_ms=60000)
    sim.wait("working", at=SLOTS[1])

    faults = ["mute", "error", "overcurrent", "wrong-type", "wrong-slot", "wrong-length",
              "truncated", "wrong-sequence", "no-reply", "swap card=t0"]
    if "no-abort" not in reader:
        faults += ["hold", "endless-time-extensions", "wedge-until-abort"]
    for fault in faults:
        sim.command("fault", SLOTS[0], *fault.split())
        request = client.send(transmit=commands(SERIAL), slot=SLOTS[0], run_timeout_ms=30)
        assert client.apdu(IS_VERIFIED, slot=SLOTS[2], run_timeout_ms=10000) == "9000", fault
        assert code(client.reply(request)) != "OK", fault
        sim.clear()
        client.wait_card(slot=SLOTS[0])
        client.apdu(SERIAL, slot=SLOTS[0], run_timeout_ms=10000)
    sim.resume()
    assert answers(client.reply(slow)) == ["000000019000"]
    assert sim.counters()["usb_resets"] == 0


def test_aborts_in_several_slots_do_not_cross(sim, client):
    fill(sim, client, "octsim")
    sim.fault("hold", times=8)
    requests = [client.send(transmit=commands(SERIAL), slot=slot, run_timeout_ms=100)
                for slot in SLOTS]
    assert {code(client.reply(request)) for request in requests} == {"TIMEOUT"}
    sim.clear()
    for slot in SLOTS:
        client.wait_card(slot=slot)
        client.apdu(SERIAL, slot=slot)
    assert sim.counters()["usb_resets"] == 0


def test_a_reader_that_claims_too_much_is_served_in_turns(sim, daemon, client):
    sim.allow("reader-busy")
    fill(sim, client, "octsim,busy-slots=1")
    sim.fault("delay", ms=20, times=8)
    requests = [client.send(transmit=commands(INCREMENT), slot=slot) for slot in SLOTS]
    assert [answers(client.reply(each)) for each in requests] == [["000000019000"]] * 8
    assert daemon.log.count("take turns") == 1


def occupy_reader(sim, client, other):
    """The reader holds a command of `client`, and so will refuse the next one of `other`."""
    sim.allow("reader-busy")
    fill(sim, client, "octsim,busy-slots=1", count=2)
    assert other.apdu(VERIFY, slot=SLOTS[1]) == "9000"
    sim.fault("hold")
    client.send(transmit=commands(SERIAL), slot=SLOTS[0])
    sim.wait("held")


def refused_as_busy(sim, daemon, client, other):
    occupy_reader(sim, client, other)
    request = other.send(transmit=commands(INCREMENT), slot=SLOTS[1])
    wait_until(lambda: "take turns" in daemon.log)
    return request


def test_a_refused_command_is_not_sent_again_once_its_client_has_gone(sim, daemon, client, connect):
    other = connect()
    refused_as_busy(sim, daemon, client, other)
    other.close()
    client.sync()
    client.sync()
    sim.resume()
    assert client.apdu(INCREMENT, slot=SLOTS[1]) == "000000019000"


def test_cancelling_a_refused_command_ends_no_session(sim, daemon, client, connect):
    other = connect()
    request = refused_as_busy(sim, daemon, client, other)
    other.ok(cancel={"id": request})
    reply = other.reply(request)
    assert (code(reply), outcome(reply)) == ("CANCELLED", "NOT_SENT")
    sim.resume()
    assert other.apdu(IS_VERIFIED, slot=SLOTS[1]) == "9000"


def test_a_cancel_that_overtakes_the_refusal_ends_no_session(sim, daemon, client, connect):
    other = connect()
    occupy_reader(sim, client, other)
    with sim.process.frozen():
        request = other.send(transmit=commands(INCREMENT), slot=SLOTS[1])
        other.sync()
        other.ok(cancel={"id": request})
    wait_until(lambda: "take turns" in daemon.log)
    sim.resume()
    reply = other.reply(request)
    assert (code(reply), outcome(reply)) == ("CANCELLED", "NOT_SENT")
    assert other.apdu(IS_VERIFIED, slot=SLOTS[1]) == "9000"
    assert other.apdu(INCREMENT, slot=SLOTS[1]) == "000000019000"


def test_eight_clients_with_long_apdus(sim, client, connect):
    def work(slot, size):
        own = connect()
        for _ in range(10):
            assert own.apdu(echo(size), slot=slot) == pattern(size) + "9000"

    fill(sim, client, f"generic,{descriptor(0x10030, slots=8, busy=8)}", "t1,wtx=1")
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(work, SLOTS, range(100, 900, 100)))
