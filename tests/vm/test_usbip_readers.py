"""slotsim's readers as devices of a real kernel."""

from guest import eventually
from terminal import MEMBER, journal_entry, slotctl, transmit

PATTERN = bytes(i % 251 for i in range(4096)).hex().upper()
SERIAL_NUMBER = "80CA000004"


def test_acr40t_and_its_button(guest, attach, start_monitor):
    reader = attach("acr40t", "t1")
    guest.run("slotctl wait")
    assert slotctl(guest, "list")[0]["usb_id"] == "072f:b501"
    assert transmit(guest, "80EA1000000000") == [PATTERN + "9000"]

    monitor = start_monitor()
    monitor.expect("slot_state")
    reader.command("press")
    monitor.expect("button_pressed")
    reader.command("release")
    monitor.expect("button_released")

    reader.command("swap t0")
    monitor.expect("card_removed", "card_inserted", "card_ready")
    assert transmit(guest, SERIAL_NUMBER) == ["000000029000"]
    reader.command("unplug")
    monitor.expect("card_removed", "reader_removed")


def test_acr33u_with_a_card_and_a_sam(guest, attach):
    reader = attach("acr33u", "t1", "", "t0")
    slots = [slot["slot"] for slot in slotctl(guest, "list")]
    assert len(slots) == 5
    for slot, serial in (slots[0], 1), (slots[2], 2):
        guest.run(f"slotctl --slot {slot} wait")
        assert transmit(guest, SERIAL_NUMBER, slot=slot) == [f"{serial:08X}9000"]

    guest.run("slotctl reader led green,blue", user=MEMBER)
    assert reader.command("status")["readers"][0]["leds"] == 0b101


def test_acr30u(guest, attach, start_monitor):
    reader = attach("acr30u")
    monitor = start_monitor()
    monitor.expect("slot_state")
    for serial, card in enumerate(["t0", "t1"], 1):
        reader.command(f"insert {card}")
        monitor.expect("card_inserted", "card_ready")
        assert transmit(guest, SERIAL_NUMBER, "80EA00C8C8") == [
            f"{serial:08X}9000", PATTERN[:400] + "9000",
        ]
        reader.command("remove")
        monitor.expect("card_removed")


def test_a_wedged_reader_is_reset_from_within_the_sandbox(guest, attach):
    reader = attach("acr38x", "t1")
    guest.run("slotctl wait")
    reader.command("fault wedge-until-reset")
    guest.run("slotctl --timeout 2 transmit 8010000004", status=1)

    guest.wait_until("slotctl transmit 8012000004")
    assert reader.command("counters")["usb_resets"] >= 1
    assert transmit(guest, "8012000004") == ["000000019000"]


def test_the_journal_names_reader_slot_error_and_client(guest, attach):
    reader = attach("acr38x", "t1")
    guest.run("slotctl wait")
    slot = slotctl(guest, "list")[0]["slot"]
    port = slot.split("/")[0]
    # Until journald catches up, the newest entry is about an earlier reader on this port.
    eventually(lambda: journal_entry(guest, f"SLOTD_READER={port}")["MESSAGE"]
               .startswith(f"{port}: using "), "the reader's arrival in the journal")

    reader.command("fault wedge-until-reset")
    pid = guest.run("echo $$; exec slotctl --timeout 2 transmit 8010000004", user=MEMBER, status=1)
    entry = journal_entry(guest, f"SLOTD_CLIENT_PID={pid}")
    assert {key: value for key, value in entry.items() if key.startswith("SLOTD_")} == {
        "SLOTD_SLOT": slot,
        "SLOTD_ERROR": "timeout",
        "SLOTD_CLIENT": "slotctl",
        "SLOTD_CLIENT_PID": pid,
        "SLOTD_CLIENT_UID": guest.run(f"id -u {MEMBER}"),
    }
