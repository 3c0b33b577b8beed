"""Makes PC/SC and CT-API calls for a test, in a process that has the test's environment.

A request is (library, function, arguments, in_background). An argument is None, a number, bytes,
or a pair (kind, value) for memory that the function may change. The reply is (number, result,
outputs), with an output for each pair.
"""

import ctypes
import marshal
import sys
import threading
from ctypes import c_byte, c_char_p, c_long, c_ubyte, c_uint16, c_ulong, c_void_p

INTEGERS = {"dword": c_ulong, "uint16": c_uint16, "uint8": c_ubyte}
RESULTS = {"SCa": c_long, "CT_": c_byte, "pcs": c_char_p}
GUARD = b"\xA5" * 16

writing = threading.Lock()


class ReaderState(ctypes.Structure):
    _fields_ = [
        ("name", c_char_p), ("user", c_void_p), ("current", c_ulong), ("event", c_ulong),
        ("atr_size", c_ulong), ("atr", c_ubyte * 33),
    ]


def prepare(kind, value):
    """Returns the memory, and a function that reads it after the call."""
    if kind in INTEGERS:
        cell = (INTEGERS[kind] * 1)(value)
        return cell, lambda: cell[0]
    if kind == "header":
        header = (c_ulong * 2)(value, 2 * ctypes.sizeof(c_ulong))
        return header, lambda: header[0]
    if kind == "states":
        states = (ReaderState * len(value))(*(ReaderState(n, None, s) for n, s in value))
        return states, lambda: [(s.event, bytes(s.atr[:s.atr_size])) for s in states]
    if kind == "allocated":
        pointer = (c_char_p * 1)()
        return pointer, lambda: (pointer[0], ctypes.cast(pointer, ctypes.POINTER(c_ulong))[0])
    buffer = ctypes.create_string_buffer(bytes(value) + GUARD, value + len(GUARD))
    return buffer, lambda: buffer.raw[:value] if buffer.raw[value:] == GUARD else "overrun"


def call(number, library, name, arguments):
    function = getattr(ctypes.CDLL(library), name)
    function.restype = RESULTS[name[:3]]
    words, readers = [], []
    for argument in arguments:
        if isinstance(argument, tuple):
            argument, read = prepare(*argument)
            readers.append(read)
        words.append(c_ulong(argument) if isinstance(argument, int) else argument)
    reply = marshal.dumps((number, function(*words), [read() for read in readers]))
    with writing:
        sys.stdout.buffer.write(len(reply).to_bytes(4, "big") + reply)
        sys.stdout.buffer.flush()


def main():
    number = 0
    while sys.stdin.buffer.peek(1):
        *request, in_background = marshal.load(sys.stdin.buffer)
        number += 1
        if in_background:
            threading.Thread(target=call, args=(number, *request), daemon=True).start()
        else:
            call(number, *request)


if __name__ == "__main__":
    main()
