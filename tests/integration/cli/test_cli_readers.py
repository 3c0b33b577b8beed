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

    assert "for 3 V, say 3V" in daemon.slotctl("reader", "voltage", "3").stderr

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


def test_after_a_reset_of_the_parameters_the_card_starts_afresh(sim, daemon):
    sim.plug("acr38x", "t1")
    epoch = daemon.json("wait")["epoch"]
    agreed = daemon.json("reader", "parameters")
    defaults = daemon.json("reader", "parameters", "--reset")
    assert (agreed["fi_di"], defaults["fi_di"], defaults["protocol"]) == ("18", "11", "T=0")
    assert daemon.json("transmit", "0084000008")[0]["sw"] == "9000"
    assert daemon.json("reader", "parameters") == agreed
    assert daemon.json("list")[0]["epoch"] > epoch


def test_a_wrong_name_is_told_from_a_missing_reader(sim, daemon):
    sim.plug("acr40t", "t1")
    daemon.slotctl("wait")
    for name, advice in (("1-1", "a name like 1-1/0"), ("custmer", "or an alias"),
                         ("1-2/0", "check the reader's cable")):
        assert advice in daemon.slotctl("--slot", name, "reader", "info", status=1).stderr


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

    for colours, bits in (("green,blue", 0b101), ("red, blue,", 0b110), ("RED", 0b010),
                          ("off", 0)):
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
