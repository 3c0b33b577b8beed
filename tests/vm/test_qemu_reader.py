"""A reader and a card that others wrote, on two host controllers."""

import pytest

from terminal import CAC_ATR, CERTIFICATES, MEMBER, assert_cac_answers, slotctl

CONTROLLERS = ["uhci", "xhci"]


@pytest.mark.parametrize("cac", CONTROLLERS, indirect=True)
def test_the_card_answers_slotctl_and_opensc(guest, cac):
    [slot] = slotctl(guest, "list")
    assert (slot["usb_id"], slot["present"], slot["atr"]) == ("08e6:4433", True, CAC_ATR)
    assert_cac_answers(guest)

    # Among OpenSC's replies is one of 64 bytes, which xHCI follows with an empty transfer.
    objects = guest.run("slotctl exec pkcs11-tool --list-objects --type cert", user=MEMBER)
    assert [name for name in CERTIFICATES if f"CN={name}" in objects] == CERTIFICATES
    assert slotctl(guest, "list")[0]["card_id"] == slot["card_id"]


@pytest.mark.parametrize("controller", CONTROLLERS)
def test_hot_plugging_gives_the_right_events(guest, qemu_reader, start_monitor, controller):
    monitor = start_monitor()
    slots, cards = set(), set()
    for _ in range(2):
        qemu_reader.plug(controller)
        slots.add(monitor.expect("reader_added")[0]["slot"])

        qemu_reader.insert()
        first = monitor.expect("card_inserted", "card_ready")[1]
        qemu_reader.remove()
        monitor.expect("card_removed")

        qemu_reader.insert()
        second = monitor.expect("card_inserted", "card_ready")[1]
        assert first["atr"] == second["atr"] == CAC_ATR
        assert_cac_answers(guest)
        cards |= {first["card_id"], second["card_id"]}

        qemu_reader.unplug()
        monitor.expect("card_removed", "reader_removed")
    assert (len(slots), len(cards)) == (1, 4)
