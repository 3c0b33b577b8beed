"""What the tests do with slotd and with readers inside the guest."""

import json
import subprocess

from guest import eventually

#: A user in the group slotd, and one outside it.
MEMBER, OUTSIDER = "till", "visitor"

CAC_ATR = "3B7A18000073667465206364313434"
CAC_SELECT = "00A4040007A0000000790100"
CERTIFICATES = ["cert1", "cert2", "cert3"]


def slotctl(guest, arguments):
    return json.loads(guest.run(f"slotctl --json {arguments}", user=MEMBER))


def service_property(guest, name):
    return guest.run(f"systemctl show --value --property {name} slotd.service")


def journal_entry(guest, match):
    """Returns the running daemon's newest entry that has this FIELD=VALUE."""
    daemon = f"_PID={service_property(guest, 'MainPID')}"
    command = f"journalctl --boot --output json --lines 1 {daemon} {match}"
    return json.loads(eventually(lambda: guest.run(command), f"a journal entry with {match}"))


def transmit(guest, *apdus, slot=None):
    """Returns each response with its status word, in hex."""
    options = f"--slot {slot}" if slot else ""
    replies = slotctl(guest, f"{options} transmit {' '.join(apdus)}")
    return [reply["data"] + reply["sw"] for reply in replies]


def assert_cac_answers(guest):
    assert transmit(guest, CAC_SELECT, "00C000000D") == ["610D", "6F0B8407A0000000790100A5009000"]


class Monitor:
    """`slotctl monitor`, running in the guest."""

    def __init__(self, guest):
        self._guest = guest
        self._path = guest.run("mktemp")
        self._taken = 0
        self._pid = guest.spawn(f"exec slotctl --json monitor >{self._path} 2>{self._path}.err")
        guest.wait_until(f"grep -q watching {self._path}.err")

    def close(self):
        self._guest.run(f"kill {self._pid}")

    def _unread(self):
        lines = self._guest.run(f"cat {self._path}").splitlines()
        return [json.loads(line) for line in lines[self._taken:]]

    def expect(self, *types):
        """Returns the next events, which must be of these types."""
        def enough():
            events = self._unread()[:len(types)]
            assert [event["type"] for event in events] == list(types[:len(events)]), events
            return len(events) == len(types) and events

        events = eventually(enough, f"the events {types}")
        self._taken += len(events)
        return events

    def skip_to(self, wanted):
        """Returns the next events, up to the first that is wanted."""
        def found():
            events = self._unread()
            return next((events[:i + 1] for i, event in enumerate(events) if wanted(event)), None)

        events = eventually(found, "an event")
        self._taken += len(events)
        return events


class QemuReader:
    """QEMU's own CCID reader, and libcacard's emulated Common Access Card."""

    def __init__(self, guest, folder):
        self._guest = guest
        self._database = f"sql:{folder}"
        noise = folder / "noise"
        self._certutil("-N", "--empty-password")
        for serial, name in enumerate(CERTIFICATES, 1):
            noise.write_text(name * 16)
            self._certutil("-S", "-x", "-z", noise, "-t", "CT,C,C", "-m", str(serial),
                           "-n", name, "-s", f"CN={name}")

    def _certutil(self, *arguments):
        subprocess.run(["certutil", "-d", self._database, *arguments], check=True,
                       capture_output=True)

    def plug(self, controller):
        self._guest.add_device("usb-ccid", "reader", bus=f"{controller}.0", port="1")

    def insert(self):
        self._guest.add_device(
            "ccid-card-emulated", "card", bus="reader.0", backend="certificates",
            db=self._database, **{name: name for name in CERTIFICATES},
        )

    def remove(self):
        self._guest.remove_device("card")

    def unplug(self):
        if self._guest.has_device("reader"):
            self._guest.remove_device("reader")


class UsbipReader:
    """One of slotsim's readers, which the guest's kernel takes for a real device."""

    def __init__(self, guest, model, *cards):
        self._guest = guest
        options = " ".join(f"--card '{card}'" for card in cards)
        guest.run(f"""
            systemd-run --unit slotsim --remain-after-exit \\
                slotsim --usbip 3240 --control /run/sim --reader {model} {options}
            modprobe vhci-hcd
        """)
        guest.wait_until("slotsim --control /run/sim status")
        guest.run("usbip attach --remote 127.0.0.1 --busid 1-1")

    def command(self, words):
        return json.loads(self._guest.run(f"slotsim --control /run/sim {words}") or "{}")

    def close(self):
        try:
            assert self.command("violations")["violations"] == []
        finally:
            self._guest.run("systemctl stop slotsim; systemctl reset-failed")
