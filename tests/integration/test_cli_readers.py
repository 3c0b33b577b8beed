"""slotctl reader: what each command does to the simulated reader, and what it prints."""

import json
import re

from harness.streams import Lines


def test_the_acr40t(sim, daemon):
    sim.plug("acr40t,firmware=V9.87", "t1")
    daemon.slotctl("wait")
    info = daemon.json("reader", "info")
    assert (info["firmware"], info["usb_id"]) == ("V9.87", "072f:b501")
    assert {"button", "voltage"} <= set(info["features"])
    assert re.search(r"^firmware: +V9.87$", daemon.slotctl("reader", "info").stdout, re.M)
    assert b"V9.87" in bytes.fromhex(daemon.json("reader", "escape", "E0 00 00 19 00")["data"])

    for given, name, number in (("1.8v", "1.8V", 3), ("ABC", "falling", 4), ("0", "rising", 0)):
        expected = {"sequence": name, "number": number}
        assert daemon.json("reader", "voltage", given) == expected
        assert sim.reader()["voltage_sequence"] == number
    assert daemon.json("reader", "voltage") == expected

    assert daemon.json("reader", "button", "2") == {"mode": "off", "number": 2}
    assert sim.reader()["button_mode"] == 2
    daemon.slotctl("reader", "button", "events")
    assert daemon.json("reader", "button") == {"mode": "events", "number": 0}

    parameters = daemon.json("reader", "parameters")
    assert [parameters[key] for key in ("protocol", "ifsc", "checksum")] == ["T=1", 254, "LRC"]

    before = sim.counters()["exchanges"]
    for command in (["led", "red"], ["beep"]):
        assert "not supported" in daemon.slotctl("reader", *command, status=1).stderr
    assert sim.counters()["exchanges"] == before


def test_a_plain_monitor_shows_the_button(sim, daemon):
    sim.plug("acr40t", "t1")
    daemon.slotctl("wait")
    lines = Lines(daemon.spawn("--json", "monitor").stdout)
    assert lines.json()["type"] == "slot_state"
    sim.press()
    assert lines.json()["type"] == "button_pressed"
    sim.release()
    assert lines.json()["type"] == "button_released"


def test_the_acr33u(sim, daemon):
    sim.plug("acr33u", "t1")
    daemon.slotctl("wait")
    assert [slot["sam"] for slot in daemon.json("list")] == [False, False, True, True, True]
    assert "1-1/2 (SAM)" in daemon.slotctl("list").stdout

    for colours, bits in (("green,blue", 0b101), ("RED", 0b010), ("off", 0)):
        assert daemon.slotctl("reader", "led", colours).stdout == ""
        assert sim.reader()["leds"] == bits
    daemon.slotctl("reader", "beep")
    assert sim.counters()["beeps"] == 1
    daemon.slotctl("reader", "beep", "--stop")
    assert not sim.reader()["buzzer"]
    error = json.loads(daemon.slotctl("--json", "reader", "voltage", status=1).stderr)["error"]
    assert error["code"] == "not_supported"


def test_the_acr38x_tells_its_capabilities(sim, daemon):
    sim.plug("acr38x", "t0")
    daemon.slotctl("wait")
    info = daemon.json("reader", "info")
    assert (info["max_command"], info["max_response"], info["card_powered"]) == (255, 255, True)
    assert {"06", "0C", "0D"} <= set(info["card_types"])
