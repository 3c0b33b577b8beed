"""PC/SC and CT-API from a test, on the drop-in libraries or on Debian's."""

import enum
import functools
import marshal
import os
import re
import subprocess
import sys
from pathlib import Path

from .process import BUILD, TIMEOUT, Process, assert_no_sanitizer_report, wait_until

PCSC = BUILD / "client/pcsc/libpcsclite.so.1"
DELEGATE = BUILD / "client/pcsc/libpcsclite-slotd.so.1"
CTAPI = BUILD / "client/ctapi/libctapi-slotd.so.1"
AGENT = Path(__file__).parent / "pcsc/agent.py"

EXCLUSIVE, SHARED, DIRECT = 1, 2, 3
T0, T1, ANY, RAW = 1, 2, 3, 4
LEAVE, RESET, UNPOWER, EJECT = range(4)
INFINITE = 0xFFFFFFFF
AUTOALLOCATE = -1
PNP = "\\\\?PnP?\\Notification"


class State(enum.IntFlag):
    UNAWARE = 0
    IGNORE = 0x1
    CHANGED = 0x2
    UNKNOWN = 0x4
    UNAVAILABLE = 0x8
    EMPTY = 0x10
    PRESENT = 0x20
    EXCLUSIVE = 0x80
    INUSE = 0x100
    MUTE = 0x200


RESULTS = {
    0x02: "CANCELLED", 0x03: "INVALID_HANDLE", 0x04: "INVALID_PARAMETER",
    0x08: "INSUFFICIENT_BUFFER", 0x09: "UNKNOWN_READER", 0x0A: "TIMEOUT",
    0x0B: "SHARING_VIOLATION", 0x0C: "NO_SMARTCARD", 0x0F: "PROTO_MISMATCH",
    0x11: "INVALID_VALUE", 0x13: "COMM_ERROR", 0x16: "NOT_TRANSACTED",
    0x17: "READER_UNAVAILABLE", 0x1C: "CARD_UNSUPPORTED", 0x1D: "NO_SERVICE",
    0x1F: "UNSUPPORTED_FEATURE", 0x2E: "NO_READERS_AVAILABLE", 0x66: "UNRESPONSIVE_CARD",
    0x67: "UNPOWERED_CARD", 0x68: "RESET_CARD", 0x69: "REMOVED_CARD", 0x6A: "SECURITY_VIOLATION",
}


def result_name(result):
    result &= 0xFFFFFFFF
    return "OK" if result == 0 else RESULTS.get(result - 0x80100000, hex(result))


@functools.cache
def sanitizer_env():
    """What a program that was built without AddressSanitizer needs to load a library with it."""
    needs = subprocess.run(["ldd", PCSC], capture_output=True, text=True, check=True).stdout
    runtime = re.search(r"/\S*libasan\S*", needs)
    return {"LD_PRELOAD": runtime[0], "ASAN_OPTIONS": "detect_leaks=0"} if runtime else {}


class Agent:
    """A process that calls a library's functions. pcsc/agent.py explains the arguments."""

    def __init__(self, library, env, log_path):
        self.library = str(library)
        self.process = Process(
            [sys.executable, "-IS", AGENT], log_path,
            env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE,
        )
        self._sent = 0
        self._replies = {}

    def _send(self, name, arguments, in_background):
        words = [each.encode() if isinstance(each, str) else each for each in arguments]
        marshal.dump((self.library, name, words, in_background), self.process.popen.stdin)
        self.process.popen.stdin.flush()
        self._sent += 1
        return self._sent

    def _read(self, size):
        output, data = self.process.popen.stdout.fileno(), b""
        while len(data) < size:
            self.process.wait_readable(output)
            more = os.read(output, size - len(data))
            assert more, f"the agent ended:\n{self.process.log}"
            data += more
        return data

    def _receive(self, number):
        while number not in self._replies:
            answered, *reply = marshal.loads(self._read(int.from_bytes(self._read(4), "big")))
            self._replies[answered] = reply
        result, outputs = self._replies.pop(number)
        assert "overrun" not in outputs
        return result, *outputs

    def invoke(self, name, *arguments):
        """Returns the result and the outputs."""
        return self._receive(self._send(name, arguments, False))

    def launch(self, name, *arguments):
        """Makes the call in a thread, and returns a function that waits for its end."""
        return functools.partial(self._receive, self._send(name, arguments, True))

    def close(self):
        with self.process.popen:
            self.process.popen.kill()
        assert_no_sanitizer_report("the agent", self.process.log)


class Pcsc(Agent):
    """Results are names, such as "OK". A method that returns no result asserts "OK" itself."""

    def call(self, name, *arguments):
        result, *outputs = self.invoke("SCard" + name, *arguments)
        return (result_name(result), *outputs) if outputs else result_name(result)

    def start(self, name, *arguments):
        """call() in a thread. Returns a function that waits for it."""
        end = self.launch("SCard" + name, *arguments)

        def finish():
            result, *outputs = end()
            return (result_name(result), *outputs) if outputs else result_name(result)
        return finish

    def context(self):
        result, context = self.call("EstablishContext", 2, None, None, ("dword", 0))
        assert result == "OK"
        return context

    def readers(self, context):
        result, names, size = self.call(
            "ListReaders", context, None, ("buffer", 4096), ("dword", 4096)
        )
        assert result in ("OK", "NO_READERS_AVAILABLE")
        return names[:size].decode().split("\0")[:-2]

    def try_connect(self, context, reader, share=SHARED, protocols=ANY):
        return self.call("Connect", context, reader, share, protocols, ("dword", 0), ("dword", 0))

    def connect(self, context, reader, share=SHARED, protocols=ANY):
        result, card, _ = self.try_connect(context, reader, share, protocols)
        assert result == "OK"
        return card

    def reconnect(self, card, share=SHARED, protocols=ANY, disposition=LEAVE):
        return self.call("Reconnect", card, share, protocols, disposition, ("dword", 0))

    @staticmethod
    def transmit_arguments(card, apdu, protocol=T1, capacity=300):
        command = bytes.fromhex(apdu)
        response = ("buffer", capacity), ("dword", capacity)
        return "Transmit", card, ("header", protocol), command, len(command), None, *response

    def transmit(self, *arguments, **options):
        """The response in hex, or the name of the error."""
        result, _, response, size = self.call(*self.transmit_arguments(*arguments, **options))
        return response[:size].hex().upper() if result == "OK" else result

    def control(self, card, code, command=""):
        data = bytes.fromhex(command)
        result, response, size = self.call(
            "Control", card, code, data or None, len(data), ("buffer", 300), 300, ("dword", 0)
        )
        return response[:size].hex().upper() if result == "OK" else result

    @staticmethod
    def watch_arguments(context, timeout, states):
        entries = [(name and name.encode(), int(state)) for name, state in states]
        return "GetStatusChange", context, timeout, ("states", entries), len(entries)

    def watch(self, context, timeout, *states):
        """Takes pairs of name and state. Returns the result, and pairs of state and ATR."""
        return self.call(*self.watch_arguments(context, timeout, states))

    def start_watch(self, context, *states, timeout=INFINITE):
        """Returns once the drop-in waits for events. This must be the context's first wait."""
        before = self._count_event_sources()
        finish = self.start(*self.watch_arguments(context, timeout, states))
        wait_until(lambda: self._count_event_sources() > before)
        return finish

    def _count_event_sources(self):
        links = Path(f"/proc/{self.process.popen.pid}/fd").iterdir()
        return sum("eventpoll" in os.path.realpath(link) for link in links)

    def wait_readers(self, context, count):
        """Waits until there are that many readers, and returns their names."""
        wait_until(lambda: len(self.readers(context)) == count)
        return self.readers(context)

    def wait_state(self, context, reader, wanted):
        state = State.UNAWARE
        while not state & wanted:
            result, [(state, _)] = self.watch(context, TIMEOUT * 1000, (reader, state))
            assert result == "OK"
        return state
