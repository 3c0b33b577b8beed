"""A guest without slotd, for the tests that install it in a way of their own."""

import contextlib
import os
import subprocess
import tempfile
from pathlib import Path

from guest import Guest
from terminal import MEMBER, QemuReader

CHECKOUT = Path(__file__).parents[2]


def run_on_host(script, folder):
    subprocess.run(["bash", "-e", "-o", "pipefail", "-c", script], cwd=folder, check=True)


@contextlib.contextmanager
def fresh_guest(shared):
    """Yields the guest, with `shared` at /mnt, and QEMU's reader, which holds a card."""
    # pytest's own folders can be too deep for a socket's address.
    with tempfile.TemporaryDirectory(prefix="vm", dir="/tmp") as path:
        folder = Path(path)
        with contextlib.closing(Guest(Path(os.environ["SLOTD_IMAGE"]), shared, folder)) as guest:
            guest.wait_until_booted()
            guest.run(f"""
                mount -t 9p -o trans=virtio,msize=262144,ro shared /mnt
                useradd --create-home {MEMBER}
            """)
            reader = QemuReader(guest, folder)
            reader.plug("uhci")
            reader.insert()
            try:
                yield guest, reader
            finally:
                print(guest.run("journalctl --boot --unit 'slot*' --unit pcscd"))
