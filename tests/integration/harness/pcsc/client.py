"""client.py READER PROTOCOLS: sends each line of hex to a card and prints the response."""

import ctypes
import sys
from ctypes import byref, c_char_p, c_long, c_ubyte, c_ulong, c_void_p

SHARED = 2
STATE_PRESENT = 0x20
TIMED_OUT = 0x8010000A
NO_READERS = 0x8010002E

pcsc = ctypes.CDLL("libpcsclite.so.1")


class ReaderState(ctypes.Structure):
    _fields_ = [
        ("name", c_char_p), ("user", c_void_p), ("current", c_ulong), ("event", c_ulong),
        ("atr_length", c_ulong), ("atr", c_ubyte * 33),
    ]


def call(name, *arguments, tolerate=0):
    words = [c_ulong(each) if isinstance(each, int) else each for each in arguments]
    result = getattr(pcsc, name)(*words) & 0xFFFFFFFF
    if result not in (0, tolerate):
        sys.exit(f"{name} failed with {result:08X}")
    return result == 0


def wait_for_reader(context, index):
    arrivals = ReaderState(b"\\\\?PnP?\\Notification")
    while True:
        names, size = ctypes.create_string_buffer(8192), c_ulong(8192)
        if call("SCardListReaders", context, None, names, byref(size), tolerate=NO_READERS):
            readers = names.raw[:size.value].split(b"\0")[:-2]
            if index < len(readers):
                return readers[index]
        # A reader that arrives between the two calls goes unreported, hence the short timeout.
        call("SCardGetStatusChange", context, 50, byref(arrivals), 1, tolerate=TIMED_OUT)


def wait_for_card(context, name):
    state = ReaderState(name)
    while not state.event & STATE_PRESENT:
        state.current = state.event
        call("SCardGetStatusChange", context, 50, byref(state), 1, tolerate=TIMED_OUT)


def main(index, protocols):
    context, card, protocol = c_long(), c_long(), c_ulong()
    call("SCardEstablishContext", 2, None, None, byref(context))
    name = wait_for_reader(context, index)
    wait_for_card(context, name)
    call("SCardConnect", context, name, SHARED, protocols, byref(card), byref(protocol))
    header = (c_ulong * 2)(protocol.value, 2 * ctypes.sizeof(c_ulong))
    for apdu in map(bytes.fromhex, sys.stdin):
        response, size = ctypes.create_string_buffer(65538), c_ulong(65538)
        call("SCardTransmit", card, header, apdu, len(apdu), None, response, byref(size))
        print(response.raw[:size.value].hex().upper())
    call("SCardDisconnect", card, 0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
