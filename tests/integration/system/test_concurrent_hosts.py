"""Programs that join the virtual bus at the same moment."""

import subprocess
import sys

from harness import TIMEOUT

PROGRAMS, SOCKETS = 4, 40

# All programs bind the same descriptor numbers, as copies of one libusb program do.
LISTENER = f"""
import select, socket
KOBJECT_UEVENT = 15
sockets = [socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, KOBJECT_UEVENT)
           for _ in range({SOCKETS})]
input("started\\n")
for each in sockets:
    each.bind((0, 1))
input("bound\\n")
print(len(select.select(sockets, [], [], 0)[0]))
"""


def test_each_program_gets_its_own_uevents(sim, cleanup):
    def advance(expected):
        assert [each.stdout.readline() for each in programs] == [f"{expected}\n"] * PROGRAMS

    def release():
        for each in programs:
            print(file=each.stdin, flush=True)

    programs = [
        cleanup.enter_context(subprocess.Popen(
            [sys.executable, "-IS", "-c", LISTENER], env=sim.env, text=True,
            stdin=subprocess.PIPE, stdout=subprocess.PIPE,
        )) for _ in range(PROGRAMS)
    ]
    advance("started")
    release()
    advance("bound")
    sim.plug()
    release()
    advance(SOCKETS)
    assert [each.wait(TIMEOUT) for each in programs] == [0] * PROGRAMS
