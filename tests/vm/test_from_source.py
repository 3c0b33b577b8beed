"""The steps under "From source" in docs/deployment.md, taken from that page.

Compiling would take an emulated guest a quarter of an hour. So this machine, whose release the
guest has, runs the steps up to `meson install`, and the guest unpacks what that installs.
"""

import re

from fresh import CHECKOUT, fresh_guest, run_on_host
from guest import eventually
from terminal import MEMBER, assert_cac_answers, service_property, slotctl

INSTALL = "sudo meson install -C build/release\n"


def recipes():
    page = (CHECKOUT / "docs/deployment.md").read_text()
    section = re.search(r"^## From source$(.*?)^## ", page, re.M | re.S)[1]
    return re.findall(r"^```sh\n(.*?)^```", section, re.M | re.S)


def assert_the_bridge_serves(guest):
    guest.run("slotctl --timeout 120 wait")
    assert "QEMU USB CCID" in guest.run("opensc-tool --list-readers", user=MEMBER)
    states = guest.run("systemctl is-active pcscd slotd-pcscd", status=None)
    assert states.split() == ["inactive", "active"]


def test_the_steps_give_a_working_terminal(tmp_path):
    service, bridge = recipes()
    building, starting = service.split(INSTALL)
    source, shared = tmp_path / "slotd", tmp_path / "shared"
    source.mkdir()
    shared.mkdir()
    run_on_host(f"""
        tar -C '{CHECKOUT}' -c --exclude=./build --exclude=./.git . | tar -x
        {building}
        DESTDIR=$PWD/root {INSTALL.removeprefix("sudo ")}
        tar -C root -cf '{shared}/installed.tar' --owner=root --group=root .
    """, source)

    with fresh_guest(shared) as (guest, _):
        # The hardest case: pcscd holds the reader.
        guest.wait_until("opensc-tool --list-readers | grep Gemalto")
        guest.run(f"""
            tar -C / -xf /mnt/installed.tar --no-overwrite-dir
            {starting}
            adduser {MEMBER} slotd
            # The guest agent's PATH lacks /usr/local.
            ln -s /usr/local/bin/slotctl /usr/bin
        """)
        eventually(lambda: slotctl(guest, "list"), "the reader that was there before slotd")
        guest.run("slotctl --timeout 120 wait; slotctl doctor", user=MEMBER)
        assert "/usr/local/sbin/slotd" in service_property(guest, "ExecStart")
        assert_cac_answers(guest)

        guest.run(bridge)
        assert_the_bridge_serves(guest)
        guest.reboot()
        assert_the_bridge_serves(guest)
