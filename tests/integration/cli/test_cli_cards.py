"""slotctl list, wait, atr, transmit, script, reset and monitor."""

import json
import re
import signal
from datetime import datetime, timezone

from harness import TIMEOUT
from harness.streams import Lines

T0_ATR = "3B1718736C6F7473696D"
T1_ATR = "3B97188131FE45736C6F7473696DF7"
INCREMENT = "8010000004"


def error_of(daemon, *arguments):
    return json.loads(daemon.slotctl("--json", *arguments, status=1).stderr)["error"]


def plug_ready(sim, daemon, reader="acr40t", card="t1"):
    port = sim.plug(reader, card)
    daemon.slotctl("--slot", f"{port}/0", "wait")


def start_monitor(daemon, *arguments):
    monitor = daemon.spawn("monitor", *arguments)
    assert "watching for events" in Lines(monitor.stderr).next()
    return monitor, Lines(monitor.stdout)


def test_list_and_wait_follow_readers_and_cards(sim, daemon):
    assert daemon.json("list") == []
    assert "no reader is plugged in" in daemon.slotctl("list").stderr
    assert error_of(daemon, "transmit", INCREMENT)["code"] == "no_reader"
    assert error_of(daemon, "--timeout", 0.01, "wait")["code"] == "timeout"

    waiter = daemon.spawn("--json", "wait")
    sim.plug("acr40t", "t1")
    assert Lines(waiter.stdout).json()["atr"] == T1_ATR
    (slot,) = daemon.json("list")
    assert "ACR40T" in slot["reader"]
    assert [slot[key] for key in ("slot", "usb_id", "present", "atr")] == [
        "1-1/0", "072f:b501", True, T1_ATR
    ]
    assert re.search(r"^1-1/0 .* 072f:b501 +ready, T=1 +3B 97 18", daemon.slotctl("list").stdout,
                     re.M)
    for command in ("list", "status", "atr"):
        assert error_of(daemon, "--slot", "2-7/0", command)["code"] == "no_reader"

    assert error_of(daemon, "--timeout", 0.01, "wait", "--removal")["code"] == "timeout"
    sim.remove()
    daemon.slotctl("wait", "--removal")
    assert [(slot["present"], slot["atr"]) for slot in daemon.json("list")] == [(False, None)]
    error = error_of(daemon, "transmit", INCREMENT)
    assert (error["code"], error["outcome"]) == ("no_card", "not_sent")
    assert "card" in daemon.slotctl("atr", status=1).stderr

    sim.insert("t1,mute")
    assert error_of(daemon, "wait")["code"] == "card_mute"


def test_two_cards_need_a_slot_name_or_alias(sim, start_daemon):
    daemon = start_daemon("[slot 1-2/0]\nalias = customer\n")
    plug_ready(sim, daemon)
    plug_ready(sim, daemon, "acr38x", "t0")
    assert error_of(daemon, "transmit", INCREMENT)["code"] == "ambiguous"
    assert error_of(daemon, "atr")["code"] == "ambiguous"
    assert daemon.json("--slot", "1-2/0", "atr")["atr"] == T0_ATR
    assert daemon.json("transmit", "80CA000004", "--slot", "customer")[0]["data"] == "00000002"
    assert [slot["alias"] for slot in daemon.json("--slot", "Customer", "list")] == ["customer"]


def test_a_readers_name_stays_text(sim, daemon):
    plug_ready(sim, daemon, 'generic,product=a"\\\x1b[2Jz')
    assert 'a"\\?[2Jz' in daemon.json("list")[0]["reader"]
    for command in ("list", "status", "reader info"):
        assert "?[2Jz" in daemon.slotctl(*command.split()).stdout


def test_transmit(sim, daemon):
    plug_ready(sim, daemon, card="t0")
    responses = daemon.json("transmit", "80 10 00 00 04", "0x80,0x5e,0x6A,0x82", "80:10:00:00:04")
    assert [(each["data"], each["sw"]) for each in responses] == [
        ("00000001", "9000"), ("", "6A82"), ("00000002", "9000")
    ]
    assert daemon.slotctl("transmit", "80", "12h", "00", "00", "04").stdout == (
        "> 80 12 00 00 04\n< 00 00 00 02\n< 90 00  success\n"
    )
    assert daemon.json("transmit", "80EE000002CAFE00")[0]["sw"] == "6102"
    assert daemon.json("transmit", "--follow", "80EE000002CAFE00")[0]["data"] == "CAFE"

    result = daemon.slotctl(
        "--json", "transmit", "--expect", "9000,63CX", "00200000", "805E6A82", INCREMENT, status=1
    )
    assert [each["sw"] for each in json.loads(result.stdout)] == ["63C3", "6A82"]
    assert "APDU 2: stopped at the unexpected status word 6A82" in result.stderr
    daemon.slotctl("transmit", INCREMENT, "80", status=2)
    assert sim.card()["counter"] == 2


def test_a_failure_keeps_earlier_answers_and_says_what_is_unknown(sim, daemon):
    plug_ready(sim, daemon)
    sim.fault("pull", skip=1)
    result = daemon.slotctl("transmit", INCREMENT, INCREMENT, INCREMENT, status=1)
    assert result.stdout.count("< 90 00") == 1
    assert "APDU 2: " in result.stderr and "the command may have run" in result.stderr
    assert sim.apdus() == [INCREMENT] * 2


def test_an_interrupted_script_leaves_no_pin_behind(sim, daemon):
    plug_ready(sim, daemon)
    sim.fault("hold", ins="10")
    client = daemon.spawn("transmit", "002000000431323334", INCREMENT, "8012000004")
    sim.wait("held")
    client.send_signal(signal.SIGINT)
    sim.resume()
    assert client.wait(TIMEOUT) == -signal.SIGINT
    assert daemon.json("transmit", "00200000")[0]["sw"] == "63C3"
    assert "8012000004" not in sim.apdus()


def test_script(sim, daemon, tmp_path):
    plug_ready(sim, daemon)
    path = tmp_path / "pin.apdu"
    text = "# Café\r\n00 20 00 00 04 \\\r\n31 32 33 34\r\n00200000\r\nreset\r\n00200000 // no\r\n"
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        path.write_bytes(text.encode(encoding))
        assert [each["sw"] for each in daemon.json("script", path)] == ["9000", "9000", "63C3"]
    assert "> reset\n< 3B 97 18" in daemon.slotctl("script", "-", input="reset\n").stdout

    path.write_text(f"{INCREMENT}\n\n80 10 00 0\n")
    assert f"{path}, line 3: '0' has an odd" in daemon.slotctl("script", path, status=1).stderr
    assert sim.card()["counter"] == 0


def test_reset_and_atr(sim, daemon):
    plug_ready(sim, daemon, "acr38x", "dual")
    assert daemon.json("atr")["protocols"] == ["T=0", "T=1"]
    assert re.search(r"^TA3 +FE +IFSC", daemon.slotctl("atr").stdout, re.M)

    before = len(sim.record("power-on"))
    assert daemon.json("reset")["epoch"] == 2
    assert daemon.json("reset", "cold")["epoch"] == 3
    assert [entry["warm"] for entry in sim.record("power-on")[before:]] == [True, False]
    assert daemon.json("reset", "--protocol", "T=1")["protocol"] == "T=1"
    assert daemon.json("reset", "off")["state"] == "unpowered"
    assert not sim.slot()["powered"]
    assert daemon.json("atr")["valid"]


def test_monitor(sim, daemon):
    plug_ready(sim, daemon)
    monitor, lines = start_monitor(daemon, "--json")
    filtered, chosen = start_monitor(daemon, "--type", "card_ready,card_removed", "--count", 2)
    _, elsewhere = start_monitor(daemon, "--json", "--slot", "1-2/0")
    state = lines.json()
    assert (state["type"], state["slot"], state["atr"]) == ("slot_state", "1-1/0", T1_ATR)

    sim.swap("t0")
    events = [lines.json() for _ in range(3)]
    assert [event["type"] for event in events] == ["card_removed", "card_inserted", "card_ready"]
    assert [event["seq"] - state["seq"] for event in events] == [1, 2, 3]
    assert events[2]["atr"] == T0_ATR
    moment = datetime.strptime(events[2]["time"], "%Y-%m-%dT%H:%M:%S.%f%z")
    assert abs((datetime.now(timezone.utc) - moment).total_seconds()) < 600
    assert re.search(r" 1-1/0 +card_removed$", chosen.next())
    assert re.search(r" 1-1/0 +card_ready +ready, T=0; ATR 3B 17 18", chosen.next())
    assert filtered.wait(TIMEOUT) == 0

    replay = daemon.slotctl("--json", "monitor", "--since", events[0]["seq"], "--count", 2)
    assert list(map(json.loads, replay.stdout.splitlines())) == events[1:]
    assert daemon.json("monitor", "--since", 1, "--count", 1)["type"] == "events_lost"
    daemon.slotctl("monitor", "--timeout", 0.01)
    daemon.slotctl("monitor", "--timeout", 0.01, "--count", 9, status=1)

    sim.plug("acr38x")
    assert [elsewhere.json()["type"], lines.json()["type"]] == ["reader_added"] * 2
    monitor.send_signal(signal.SIGINT)
    assert monitor.wait(TIMEOUT) == 0


def test_monitor_outlives_the_daemon_and_shows_the_gap(sim, daemon):
    plug_ready(sim, daemon)
    _, lines = start_monitor(daemon, "--json")
    assert lines.json()["present"]
    daemon.kill()
    sim.remove()
    daemon.start()
    assert lines.json()["type"] == "events_lost"
    state = lines.json()
    assert (state["slot"], state["present"]) == ("1-1/0", False)
