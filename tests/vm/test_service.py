"""The packaged service under systemd and udev."""

import pytest

from guest import eventually
from terminal import (
    CAC_SELECT, MEMBER, OUTSIDER, assert_cac_answers, service_property, slotctl,
)

CONFIGURATION = "/etc/slotd/slotd.conf"


def test_the_daemon_is_confined_and_alone_owns_the_reader(guest, cac):
    process = f"/proc/{service_property(guest, 'MainPID')}"
    status = dict(line.split(":", 1) for line in guest.run(f"cat {process}/status").splitlines())
    assert status["Uid"].split() == [guest.run("id -u slotd")] * 4
    assert [int(status[key]) for key in ("CapBnd", "NoNewPrivs", "Seccomp")] == [0, 1, 2]
    assert int(guest.run(f"grep 'open files' {process}/limits").split()[3]) > 2048
    guest.run("systemd-analyze security --threshold 15 slotd.service")

    device = "/sys/bus/usb/devices/" + slotctl(guest, "list")[0]["slot"].split("/")[0]
    assert guest.run(f"cat {device}/power/control") == "on"
    node = guest.run(f"udevadm info --query name --root {device}")
    guest.run(f"test -w {node}", user="slotd")
    guest.run(f"test -w {node}", user=MEMBER, status=1)
    guest.run("slotctl doctor", user=MEMBER)


def test_the_logged_in_user_gets_no_way_round_the_daemon(guest, cac):
    device = "/sys/bus/usb/devices/" + slotctl(guest, "list")[0]["slot"].split("/")[0]
    node = guest.run(f"udevadm info --query name --root {device}")
    apply_rules = f"udevadm control --reload; udevadm trigger --settle {device}"
    # This is how logind tells udev who sits at the console.
    guest.run(f"""
        systemctl start systemd-logind
        printf 'ACTIVE=1\\nACTIVE_UID=%s\\n' $(id -u {OUTSIDER}) >>/run/systemd/seats/seat0
        echo 'ATTR{{idVendor}}=="08e6", ENV{{ID_SMARTCARD_READER}}="1"' \\
            >/etc/udev/rules.d/60-another-package.rules
    """)
    try:
        guest.run(f"ln -s /dev/null /etc/udev/rules.d/72-slotd.rules; {apply_rules}")
        guest.run(f"test -w {node}", user=OUTSIDER)

        guest.run(f"rm /etc/udev/rules.d/72-slotd.rules; {apply_rules}")
        guest.run(f"test -w {node}", user=OUTSIDER, status=1)
        # logind goes by the tag when another user logs in.
        assert "uaccess" not in guest.run(f"udevadm info {device} | grep CURRENT_TAGS")

        cac.unplug()
        eventually(lambda: slotctl(guest, "list") == [], "the reader to go")
        cac.plug("uhci")
        eventually(lambda: slotctl(guest, "list"), "the reader to come back")
        node = guest.run(f"udevadm info --query name --root {device}")
        guest.run(f"test -w {node}", user=OUTSIDER, status=1)
    finally:
        guest.run("""
            rm -f /etc/udev/rules.d/{60-another-package,72-slotd}.rules
            udevadm control --reload; systemctl restart systemd-logind
        """)


def test_a_user_outside_the_group_is_refused(guest, cac):
    refusal = guest.attempt(f"slotctl transmit {CAC_SELECT}", user=OUTSIDER)
    assert (refusal.returncode, refusal.stdout) == (1, "")
    assert "group" in refusal.stderr
    assert f"usermod -aG slotd {OUTSIDER}" in guest.run("slotctl doctor", user=OUTSIDER, status=1)


@pytest.mark.parametrize("signal, result", [("KILL", "signal"), ("STOP", "watchdog")])
def test_the_service_returns_and_a_monitor_carries_on(guest, cac, start_monitor, signal, result):
    monitor = start_monitor()
    [before] = monitor.expect("slot_state")
    pid = service_property(guest, "MainPID")

    guest.run(f"kill -{signal} {pid}")
    after = monitor.skip_to(lambda event: event.get("card_id") not in (None, before["card_id"])
                            and event["atr"])
    assert "events_lost" in [event["type"] for event in after]
    assert service_property(guest, "MainPID") != pid
    guest.run(f"journalctl --unit slotd --grep \"Failed with result '{result}'\"")

    assert_cac_answers(guest)
    cac.remove()
    monitor.expect("card_removed")


def test_a_request_starts_a_stopped_service(guest, cac):
    guest.run("systemctl stop slotd.service")
    assert service_property(guest, "Result") == "success"
    assert_cac_answers(guest)


def test_reloading_applies_a_good_file_and_fails_on_a_bad_one(guest, cac):
    def reload(text, status=0):
        guest.run(f"printf '{text}' >{CONFIGURATION}; systemctl reload slotd", status=status)

    slot = slotctl(guest, "list")[0]["slot"]
    pid = service_property(guest, "MainPID")
    try:
        reload(f"[slot {slot}]\nalias = customer\n[access user {MEMBER}]\nallow = watch\n")
        guest.wait_until("slotctl --slot customer atr")
        guest.run(f"slotctl transmit {CAC_SELECT}", user=MEMBER, status=1)

        reload("[daemon]\ncolour = red\n", status=1)
        guest.run("slotctl --slot customer atr", user=MEMBER)
    finally:
        guest.run(f"cp /usr/share/slotd/slotd.conf {CONFIGURATION}; systemctl reload slotd")
    assert service_property(guest, "MainPID") == pid


def test_the_service_starts_at_boot_unasked(guest, cac):
    guest.reboot()
    assert service_property(guest, "ActiveState") == "active"
    assert service_property(guest, "NRestarts") == "0"
    guest.run("slotctl wait")
    assert_cac_answers(guest)
