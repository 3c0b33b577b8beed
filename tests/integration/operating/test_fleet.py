"""One configuration for many terminals: slots that are named by USB ID or serial number."""

import json

from harness import wait_until
from harness.wire import code, commands

INCREMENT = "8010000004"
RULE = "[access user 4711]\nallow = transmit\nslots = customer\n"
BY_ID = "[slot 072f:b501/0]\nalias = customer\n" + RULE


def aliases(daemon):
    return {slot["slot"]: (slot["alias"], slot["withheld_alias"]) for slot in daemon.json("list")}


def test_the_alias_and_its_rights_follow_the_reader_to_another_port(sim, start_daemon, connect):
    daemon = start_daemon(BY_ID)
    till = connect(uid=4711)
    for port in "1-1", "1-4":
        wait = till.send(wait_card={}, slot="customer")
        till.sync()
        sim.command("plug", port, "acr40t", "t1")
        assert till.reply(wait).slot.name == f"{port}/0"
        till.apdu(INCREMENT, slot="customer")
        assert daemon.json("--slot", "072F:B501/0", "list")[0]["alias"] == "customer"
        sim.unplug(port)
        wait_until(lambda: not daemon.json("list"))

    sim.command("plug", "1-4", "acr38x", "t1")
    daemon.slotctl("wait")
    assert code(till.call(transmit=commands(INCREMENT), slot="1-4/0")) == "DENIED"


def test_twins_get_no_alias_but_end_no_payment(sim, start_daemon, connect):
    sim.plug("acr40t", "t1")
    daemon = start_daemon(BY_ID)
    till, watcher = connect(uid=4711), connect()
    watcher.ok(subscribe={"slots": ["customer"]})
    payment = till.begin(slot="customer")

    sim.plug("acr40t", "t0")
    daemon.slotctl("--slot", "1-2/0", "wait")
    assert aliases(daemon) == {"1-1/0": ("customer", None), "1-2/0": (None, "customer")}
    till.apdu(INCREMENT, slot="customer", transaction=payment)
    till.ok(end={}, transaction=payment)

    watcher.next_event("EVENTS_LOST")
    assert aliases(daemon) == {"1-1/0": (None, "customer"), "1-2/0": (None, "customer")}
    refused = daemon.slotctl("--json", "--slot", "customer", "transmit", INCREMENT, status=1)
    assert json.loads(refused.stderr)["error"]["code"] == "ambiguous"
    assert code(till.call(transmit=commands(INCREMENT), slot="1-1/0")) == "DENIED"

    wait = till.send(wait_card={}, slot="customer")
    till.sync()
    sim.unplug("1-1")
    assert till.reply(wait).slot.name == "1-2/0"


def test_serial_numbers_tell_twins_apart(sim, start_daemon):
    for serial in "RR-1", "RR#2", "RR-3":
        sim.plug(f"acr40t,serial={serial}", "t1")
    daemon = start_daemon("[slot serial:rr_2/0]\nalias = customer\n"
                          "[reader 072f:b501]\nignore = no\n"
                          "[reader serial:RR-3]\nignore = yes\n")
    assert aliases(daemon) == {"1-1/0": (None, None), "1-2/0": ("customer", None)}
    assert daemon.json("--slot", "serial:RR-1/0", "wait")["slot"] == "1-1/0"
