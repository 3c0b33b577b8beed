"""The packages, and the recipes of the manual that they install, run as written."""

import re

from guest import eventually
from terminal import MEMBER, OUTSIDER, assert_cac_answers, service_property, slotctl


def run_recipe(guest, heading):
    page = guest.run("cat /usr/share/doc/slotd/deployment.md")
    guest.run(re.search(rf"^## {heading}$.*?^```sh$(.*?)^```", page, re.M | re.S)[1])


def pcscd_readers(guest):
    return re.findall("Gemalto|ACR40T", guest.run("opensc-tool --list-readers"))


def test_an_example_builds_and_talks_to_a_simulated_card_without_privileges(guest):
    output = guest.run("""
        cd
        cc /usr/share/doc/libslotd-dev/examples/read-card.c $(pkg-config --cflags --libs libslotd)
        export SLOTSIM_CONTROL=$PWD/sim SLOTD_SOCKET=$PWD/socket
        slotsim --control sim --card t1 -- /usr/sbin/slotd --socket socket >&2 &
        trap 'slotsim quit >&2' EXIT
        until [ -S socket ]; do kill -0 $!; sleep 0.2; done
        ./a.out
    """, user=OUTSIDER)
    assert re.fullmatch(r"([0-9A-F]{2} ){8}\(status 9000\)", output)


def test_a_running_pcscd_leaves_a_free_reader_alone(guest, qemu_reader):
    guest.run("systemctl stop slotd.service; systemctl start pcscd.service")
    try:
        qemu_reader.plug("uhci")
        qemu_reader.insert()
        guest.wait_until("grep 08e6 /sys/bus/usb/devices/*/idVendor")
        guest.run("udevadm settle; systemctl restart pcscd.service")
        assert pcscd_readers(guest) == []
    finally:
        guest.run("systemctl start slotd.service")
    guest.run("slotctl wait")
    assert_cac_answers(guest)


def test_the_readers_can_be_shared_out_and_taken_back(guest, cac, attach):
    attach("acr40t", "t1")
    try:
        run_recipe(guest, "Beside pcscd")
        eventually(lambda: pcscd_readers(guest) == ["Gemalto"], "pcscd to take QEMU's reader")
        assert [slot["usb_id"] for slot in slotctl(guest, "list")] == ["072f:b501"]

        guest.run("cp /usr/share/slotd/slotd.conf /etc/slotd; systemctl reload slotd")
        guest.wait_until("opensc-tool --list-readers; (slotctl doctor || true) | grep 'fix.*holds'")
    finally:
        guest.run("""
            cp /usr/share/slotd/slotd.conf /etc/slotd; systemctl reload slotd
            rm /etc/default/pcscd; systemctl stop pcscd.service
        """)
    eventually(lambda: len(slotctl(guest, "list")) == 2, "slotd to take the freed reader")


def test_node_exporter_serves_the_metrics(guest, cac):
    scrape = "curl --silent 127.0.0.1:9100/metrics"
    run_recipe(guest, "Prometheus")
    try:
        guest.run("systemctl start prometheus-node-exporter")
        guest.wait_until(f"{scrape} | grep ^slotd_")
        page = guest.run(scrape).splitlines()
    finally:
        guest.run("systemctl disable --now prometheus-node-exporter slotd-metrics.timer")
    assert {"slotd_readers 1", "node_textfile_scrape_error 0"} <= set(page)


def test_an_upgrade_keeps_the_socket_and_the_configuration(guest, cac):
    identify = "stat --format '%i %y' /run/slotd/slotd.sock /etc/slotd/slotd.conf"
    before, pid = guest.run(identify), service_property(guest, "MainPID")
    guest.run("dpkg --install /mnt/slotd_*.deb")
    assert service_property(guest, "MainPID") not in (pid, "0")
    assert guest.run(identify) == before
    assert_cac_answers(guest)


def test_purging_gives_the_reader_back_to_pcscd(guest, cac):
    guest.run("systemctl start pcscd.service; dpkg --purge slotd")
    try:
        guest.run("test ! -e /etc/slotd; test ! -e /run/slotd/slotd.sock")
        assert pcscd_readers(guest) == ["Gemalto"]
    finally:
        guest.run("dpkg --install /mnt/slotd_*.deb")
    guest.run("slotctl wait", user=MEMBER)
    assert_cac_answers(guest)
