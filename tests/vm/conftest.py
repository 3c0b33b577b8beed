"""One guest for all tests. SLOTD_IMAGE and SLOTD_PACKAGES name the folders that it needs."""

import contextlib
import os
import tempfile
from pathlib import Path

import pytest

pytest.register_assert_rewrite("guest", "terminal")

from guest import Guest, eventually  # noqa: E402
from terminal import MEMBER, OUTSIDER, Monitor, QemuReader, UsbipReader, slotctl  # noqa: E402


@pytest.fixture(scope="session")
def folder():
    # pytest's own folders can be too deep for a socket's address.
    with tempfile.TemporaryDirectory(prefix="vm", dir="/tmp") as path:
        yield Path(path)


@pytest.fixture(scope="session")
def booted(folder):
    image, packages = (Path(os.environ[f"SLOTD_{name}"]) for name in ("IMAGE", "PACKAGES"))
    with contextlib.closing(Guest(image, packages, folder)) as guest:
        try:
            guest.wait_until_booted()
        finally:
            print((folder / "console").read_text(errors="replace"))
        yield guest


@pytest.fixture(scope="session")
def qemu_reader(booted, folder):
    return QemuReader(booted, folder)


@pytest.fixture(scope="session")
def installed(booted, qemu_reader):
    """Installs the packages in the hardest case: while pcscd holds a reader."""
    qemu_reader.plug("uhci")
    booted.wait_until("opensc-tool --list-readers | grep Gemalto")
    booted.run(f"""
        echo 'shared /mnt 9p trans=virtio,msize=262144,ro' >>/etc/fstab
        mount /mnt
        apt-get install -y $(ls /mnt/*.deb | grep -v -e dbgsym -e slotd-pcscd)
        useradd --create-home --groups slotd {MEMBER}
        useradd --create-home {OUTSIDER}
    """)
    eventually(lambda: slotctl(booted, "list"), "the reader that was there before slotd")
    qemu_reader.unplug()
    return booted


@pytest.fixture
def guest(installed, qemu_reader):
    """The guest with slotd running and no reader. A failing test shows the journal."""
    eventually(lambda: slotctl(installed, "list") == [], "the last test's reader to go")
    start = installed.run("date +%s")
    yield installed
    print(installed.run(f"journalctl --since @{start} --unit 'slot*' --unit pcscd"))
    qemu_reader.unplug()


@pytest.fixture
def cac(request, guest, qemu_reader):
    """QEMU's reader with its card ready, on UHCI unless the test's parameter says otherwise."""
    qemu_reader.plug(getattr(request, "param", "uhci"))
    qemu_reader.insert()
    guest.run("slotctl --timeout 120 wait")
    return qemu_reader


@pytest.fixture
def start_monitor(guest):
    with contextlib.ExitStack() as stack:
        yield lambda: stack.enter_context(contextlib.closing(Monitor(guest)))


@pytest.fixture
def attach(guest):
    """attach(MODEL, *CARDS) returns a UsbipReader once slotd lists it."""
    def start(*arguments):
        reader = stack.enter_context(contextlib.closing(UsbipReader(guest, *arguments)))
        eventually(lambda: slotctl(guest, "list"), "the attached reader")
        return reader

    with contextlib.ExitStack() as stack:
        yield start
