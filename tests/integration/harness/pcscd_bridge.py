"""slotd-pcscd on a socket of the test's own, and a client that speaks pcscd's protocol itself."""

import contextlib
import os
import signal
import socket
import struct
from collections import namedtuple

from .daemon import Inbox
from .dropins import ANY, SHARED, T1, result_name
from .process import BUILD, TIMEOUT, Process, assert_no_sanitizer_report
from .wire import credentials

BRIDGE = BUILD / "client/pcscd/slotd-pcscd"

(ESTABLISH, RELEASE, _, CONNECT, RECONNECT, DISCONNECT, BEGIN, END, TRANSMIT, CONTROL, STATUS, _,
 CANCEL, _, GET_ATTRIBUTE, SET_ATTRIBUTE, VERSION, TABLE, WAIT, STOP_WAITING, READER_EVENTS,
 TABLE_LENGTH, LONG_TABLE) = range(1, 0x18)

Entry = namedtuple("Entry", "name changes status sharing atr protocol")


class Bridge:
    """Starts slotd-pcscd for a daemon. Programs with Debian's library reach it with `env`."""

    def __init__(self, daemon, *arguments, **options):
        self.path = daemon.socket_path.with_name("bridge.comm")
        self.env = {**os.environ, "PCSCLITE_CSOCK_NAME": str(self.path)}
        notify_path = self.path.with_suffix(".notify")
        with contextlib.closing(Inbox(notify_path, [])) as inbox:
            self.process = Process(
                [BRIDGE, "--socket", self.path, *arguments], self.path.with_suffix(".log"),
                env={**daemon.env, "NOTIFY_SOCKET": str(notify_path)}, **options,
            )
            self.process.wait_readable(inbox.bell)
            assert inbox.take() == "READY=1"

    def close(self):
        # The second signal cuts the drain short. The two differ, or they could merge into one.
        if self.process.popen.poll() is None:
            self.process.popen.send_signal(signal.SIGSTOP)
            self.process.popen.send_signal(signal.SIGINT)
            self.process.popen.send_signal(signal.SIGTERM)
        status = self.process.stop(signal.SIGCONT)
        print(f"slotd-pcscd's log:\n{self.process.log}")
        assert_no_sanitizer_report("slotd-pcscd", self.process.log)
        assert status == 0


def words(*values):
    return struct.pack(f"={len(values)}I", *values)


def request(command, body=b""):
    return words(len(body), command) + body


class SocketClient:
    """Speaks protocol 4.MINOR. With a minor of None it does not shake hands."""

    def __init__(self, path, minor=4, name_size=128, uid=None, groups=(), establish=True):
        self.path, self.minor, self.name_size = path, minor, name_size
        self.socket = socket.socket(socket.AF_UNIX)
        with contextlib.nullcontext() if uid is None else credentials(uid, list(groups)):
            self.socket.connect(str(path))
        self.socket.settimeout(TIMEOUT)
        if minor is not None:
            assert self.call(VERSION, 4, minor) == ("OK", 4, minor)
        if minor is not None and establish:
            result, _, self.context = self.call(ESTABLISH, 2, 0)
            assert result == "OK"

    def close(self):
        self.socket.close()

    def read(self, size):
        data = b""
        while len(data) < size:
            more = self.socket.recv(size - len(data))
            assert more, "the bridge hung up"
            data += more
        return data

    def is_hung_up(self):
        """Reads to the end of the connection."""
        with contextlib.suppress(ConnectionResetError):
            while self.socket.recv(65536):
                continue
        return True

    def send(self, command, *fields, payload=b""):
        self.socket.sendall(request(command, words(*fields, 0) if fields else b"") + payload)

    def receive(self, count):
        """Returns the result, and the fields before it."""
        *fields, result = struct.unpack(f"={count + 1}I", self.read(4 * count + 4))
        return result_name(result), *fields

    def call(self, command, *fields):
        self.send(command, *fields)
        return self.receive(len(fields))

    def try_connect(self, reader, share=SHARED, protocols=ANY):
        name = reader.encode().ljust(self.name_size, b"\0")
        body = words(self.context) + name + words(share, protocols, 0, 0, 0)
        self.socket.sendall(request(CONNECT, body))
        assert self.read(4 + len(name)) == body[:4 + len(name)]
        result, _, _, card, protocol = self.receive(4)
        return result, card, protocol

    def connect(self, *terms):
        result, card, _ = self.try_connect(*terms)
        assert result == "OK"
        return card

    def send_apdu(self, card, apdu):
        command = bytes.fromhex(apdu)
        self.send(TRANSMIT, card, T1, 16, len(command), 3, 16, 65548, payload=command)

    def receive_response(self):
        result, *_, size = self.receive(7)
        return self.read(size).hex().upper() if result == "OK" else result

    def transmit(self, card, apdu):
        """The response in hex, or the name of the error."""
        self.send_apdu(card, apdu)
        return self.receive_response()

    def receive_table(self, length=16):
        layout = struct.Struct(f"={self.name_size}sIIi36sII")
        return [
            Entry(name.rstrip(b"\0").decode(), changes, status, sharing, atr[:size], protocol)
            for name, changes, status, sharing, atr, size, protocol
            in layout.iter_unpack(self.read(length * layout.size)) if name[0]
        ]

    def table(self):
        if self.minor < 6:
            self.send(TABLE)
            return self.receive_table()
        self.send(TABLE_LENGTH)
        [self.table_length] = struct.unpack("=I", self.read(4))
        self.send(LONG_TABLE)
        return self.receive_table(self.table_length)

    def _send_wait(self, command):
        self.send(command, *([60000] if self.minor < 4 else []))

    def start_waiting(self):
        """Begins a round of SCardGetStatusChange, and returns the table."""
        before = self.table() if self.minor < 4 else None
        self._send_wait(WAIT)
        if self.minor < 4:
            return before
        return self.table() if self.minor == 6 else self.receive_table()

    def signal(self):
        return self.receive(1)[0]

    def stop_waiting(self):
        self._send_wait(STOP_WAITING)
        return self.signal()

    def wait_for_table(self, condition):
        while not condition(table := self.start_waiting()):
            assert self.signal() == "OK"
        assert self.stop_waiting() == "OK"
        return table
