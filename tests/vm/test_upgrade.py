"""A terminal that runs a release is upgraded to today's packages, with nobody at its keyboard."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from fresh import CHECKOUT, fresh_guest, run_on_host
from terminal import MEMBER, Monitor, assert_cac_answers, service_property, slotctl

RELEASES = [line for line in (CHECKOUT / "tests/compat/releases.txt").read_text().splitlines()
            if line[:1].isalnum()]
CONFIGURATION = "/etc/slotd/slotd.conf"


def install(guest, version):
    packages = f"$(ls /mnt/{version}/*.deb | grep -v -e dbgsym -e slotd-pcscd)"
    guest.run(f"""
        export DEBIAN_FRONTEND=noninteractive
        apt-get install -y --reinstall {packages} </dev/null
    """)


def packages_of(commit):
    """They are built once, and kept in the build folder."""
    folder = CHECKOUT / "build/release-packages" / commit
    if subprocess.run(["git", "cat-file", "-e", commit], cwd=CHECKOUT).returncode != 0:
        pytest.skip(f"this checkout lacks the history of release {commit[:7]}")
    if not list(folder.glob("*.changes")):
        shutil.rmtree(folder, ignore_errors=True)
        (folder / "slotd").mkdir(parents=True)
        run_on_host(f"""
            git -C '{CHECKOUT}' archive {commit} | tar -x -C slotd
            DEB_BUILD_OPTIONS='nocheck noautodbgsym' env -C slotd dpkg-buildpackage -b --no-sign
            rm -rf slotd
        """, folder)
    return folder


@pytest.mark.parametrize("commit", RELEASES, ids=lambda commit: commit[:7])
def test_an_upgrade_keeps_the_configuration_and_the_subscriber(commit, tmp_path):
    shutil.copytree(packages_of(commit), tmp_path / "old")
    shutil.copytree(Path(os.environ["SLOTD_PACKAGES"]), tmp_path / "new")

    with fresh_guest(tmp_path) as (guest, reader):
        install(guest, "old")
        guest.run(f"adduser {MEMBER} slotd; slotctl --timeout 120 wait")
        slot = slotctl(guest, "list")[0]["slot"]
        guest.run(f"printf '[slot {slot}]\\nalias = customer\\n' >>{CONFIGURATION}")
        guest.run("systemctl reload slotd; slotctl --slot customer wait")
        identify = f"stat --format %i /run/slotd/slotd.sock; cat {CONFIGURATION}"
        before, pid = guest.run(identify), service_property(guest, "MainPID")
        # It goes on with the old program and the old library.
        subscriber = Monitor(guest)

        install(guest, "new")
        assert guest.run(identify) == before
        new_pid = service_property(guest, "MainPID")
        assert new_pid not in (pid, "0")
        assert guest.run(f"readlink /proc/{new_pid}/exe") == "/usr/sbin/slotd"
        assert guest.run("dpkg --audit; systemctl is-system-running") == "running"
        guest.run("slotctl --timeout 120 --slot customer wait; slotctl doctor", user=MEMBER)
        assert_cac_answers(guest)

        subscriber.skip_to(lambda event: event["type"] == "events_lost")
        reader.remove()
        subscriber.skip_to(lambda event: event["type"] == "card_removed")

        guest.run("dpkg --purge slotd; test ! -e /etc/slotd")
