"""The package slotd-pcscd takes pcscd's place, and gives it back."""

import pytest

from guest import eventually
from terminal import CERTIFICATES, MEMBER, OUTSIDER, service_property, slotctl

INSTALL = "dpkg --install /mnt/slotd-pcscd_*.deb"
LIST_READERS = "opensc-tool --list-readers"
# slotd calls QEMU's reader by its USB strings, and libccid by the model that it imitates.
SLOTD_NAME, PCSCD_NAME = "QEMU USB CCID", "Gemalto"

# It holds a transaction through Debian's own library. Two files tell it when to go on.
TILL = r"""
#include <stdio.h>
#include <unistd.h>
long SCardEstablishContext(), SCardListReaders(), SCardConnect(), SCardBeginTransaction(),
    SCardEndTransaction(), SCardReconnect();
static void await(const char *path) { while (access(path, F_OK) < 0) usleep(100000); }
int main(void) {
    long context, card, protocol, size = 200;
    char name[200];
    if (SCardEstablishContext(2L, NULL, NULL, &context) ||
        SCardListReaders(context, NULL, name, &size) ||
        SCardConnect(context, name, 2L, 3L, &card, &protocol) || SCardBeginTransaction(card))
        return 1;
    await("/tmp/end");
    printf("end %lx\n", SCardEndTransaction(card, 0L));
    await("/tmp/reconnect");
    printf("reconnect %lx\n", SCardReconnect(card, 2L, 3L, 0L, &protocol));
}
"""


def unit_state(guest, unit):
    return guest.run(f"systemctl is-active {unit}", status=None)


@pytest.fixture
def bridged(guest, cac):
    """The bridge is installed in the hardest case: while pcscd runs."""
    guest.run(f"systemctl start pcscd.socket pcscd.service; {INSTALL}")
    yield guest
    guest.run("dpkg --purge --force-depends slotd-pcscd")


def test_programs_work_with_nothing_switched(bridged):
    guest = bridged
    objects = guest.run("pkcs11-tool --list-objects --type cert", user=MEMBER)
    assert [name for name in CERTIFICATES if f"CN={name}" in objects] == CERTIFICATES
    assert SLOTD_NAME not in guest.run(LIST_READERS, user=OUTSIDER, status=None)
    guest.wait_until("journalctl --unit slotd-pcscd --grep 'refused opensc-tool'")

    pid = guest.run("systemctl show --value --property MainPID slotd-pcscd.service")
    status = dict(line.split(":", 1) for line in guest.run(f"cat /proc/{pid}/status").splitlines())
    assert status["Uid"].split() == [guest.run("id -u slotd-pcscd")] * 4
    assert [int(status[key]) for key in ("CapBnd", "NoNewPrivs", "Seccomp")] == [0, 1, 2]
    guest.run("systemd-analyze security --threshold 15 slotd-pcscd.service")
    findings = slotctl(guest, "doctor")["findings"]
    assert [each["result"] for each in findings if "pcscd" in each["message"]] == ["ok", "ok"]

    guest.run("systemctl start pcscd.socket pcscd.service")
    assert unit_state(guest, "pcscd.socket") == unit_state(guest, "pcscd.service") == "inactive"
    guest.reboot()
    assert unit_state(guest, "slotd-pcscd.service") == "inactive"
    guest.run("slotctl wait")
    assert SLOTD_NAME in guest.run(LIST_READERS, user=MEMBER)

    # pcscd has its socket back, and once slotd has gone too, the reader.
    guest.run("dpkg --remove slotd-pcscd")
    assert SLOTD_NAME not in guest.run(LIST_READERS)
    assert unit_state(guest, "pcscd.service") == "active"
    guest.run("dpkg --purge slotd-pcscd; dpkg --remove slotd")
    try:
        guest.wait_until(f"{LIST_READERS} | grep {PCSCD_NAME}")
    finally:
        guest.run("dpkg --install /mnt/slotd_*.deb")


def test_a_stock_client_finishes_its_transaction_and_outlives_an_upgrade(bridged):
    guest = bridged
    guest.run("rm -f /tmp/end /tmp/reconnect; cc -xc - -o /tmp/till -l:libpcsclite.so.1 <<'END'"
              f"{TILL}END")
    guest.spawn(f"runuser -u {MEMBER} /tmp/till >/tmp/till.out")
    holder = eventually(lambda: slotctl(guest, "status")["slots"][0]["holder"], "the transaction")
    assert (holder["program"], str(holder["uid"])) == ("till", guest.run(f"id -u {MEMBER}"))

    pid = service_property(guest, "MainPID")
    guest.spawn("""
        until systemctl show --property SubState slotd.service | grep stop; do sleep 1; done
        touch /tmp/end
    """)
    guest.run("dpkg --install /mnt/slotd_*.deb /mnt/slotd-pcscd_*.deb; touch /tmp/reconnect")
    guest.wait_until("grep reconnect /tmp/till.out")
    assert guest.run("cat /tmp/till.out").splitlines() == ["end 0", "reconnect 0"]
    assert service_property(guest, "MainPID") != pid


def test_a_package_that_needs_pcscd_installs_without_it(bridged):
    guest = bridged
    # apt is asked what it would do, since the guest could not get pcscd back.
    plan = guest.run("""
        mkdir -p /tmp/needy/DEBIAN
        printf '%s\\n' 'Package: needy' 'Version: 1' 'Architecture: all' 'Description: test' \\
            'Maintainer: test <test@example.org>' 'Depends: pcscd (>= 1.8)' \\
            >/tmp/needy/DEBIAN/control
        dpkg-deb --build /tmp/needy
        dpkg --install /tmp/needy.deb
        apt-get --simulate remove pcscd
        dpkg --purge needy >&2
    """)
    assert "Remv pcscd" in plan and "Remv needy" not in plan
