"""A client of the wire protocol, made from slotd.proto and a socket alone."""

import contextlib
import functools
import importlib.util
import itertools
import os
import socket
import struct
import subprocess
import tempfile
from pathlib import Path

from .process import TIMEOUT

PROTO = Path(__file__).parents[3] / "proto/slotd.proto"


@functools.cache
def compile_proto():
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            ["protoc", f"-I{PROTO.parent}", f"--python_out={folder}", PROTO], check=True
        )
        spec = importlib.util.spec_from_file_location("slotd_pb2", f"{folder}/slotd_pb2.py")
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    return module


pb = compile_proto()


def frame(body):
    return struct.pack(">I", len(body)) + body


def commands(*apdus, **options):
    """The Transmit message for APDUs in hex."""
    return {"commands": [{"apdu": bytes.fromhex(apdu)} for apdu in apdus], **options}


def answers(reply):
    """The responses of a reply in hex, each with its status word."""
    return [f"{each.data.hex().upper()}{each.sw:04X}" for each in reply.responses.responses]


def code(reply):
    """The reply's error as a word like "BUSY", or "OK"."""
    return pb.ErrorCode.Name(reply.error.code)[6:] if reply.HasField("error") else "OK"


def outcome(reply):
    return pb.Outcome.Name(reply.error.outcome)[8:]


def kind(event):
    return pb.EventType.Name(event.type)[6:]


@contextlib.contextmanager
def credentials(uid, groups):
    """The kernel notes the effective ids at connect(). Changing them needs root."""
    previous = os.getgroups()
    os.setgroups(groups)
    os.setegid(uid)
    os.seteuid(uid)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(0)
        os.setgroups(previous)


class Client:
    """Keyword arguments are fields of Request, with dictionaries for messages."""

    def __init__(self, path, program="test", hello=True, uid=None, groups=()):
        self.events, self.progress, self.traces = [], [], []
        #: Replies that have come and not been taken, by id.
        self.replies = {}
        self._ids = itertools.count(1)
        self._events_taken = 0
        self.socket = socket.socket(socket.AF_UNIX)
        with contextlib.nullcontext() if uid is None else credentials(uid, list(groups)):
            self.socket.connect(str(path))
        self.socket.settimeout(TIMEOUT)
        self._file = self.socket.makefile("rb")
        if hello:
            self.welcome = self.ok(hello={"version": 1, "program": program}).welcome

    def close(self):
        self._file.close()
        self.socket.close()

    def pack(self, **fields):
        """Returns the id and the frame of a request."""
        request = pb.Request(**{"id": next(self._ids), **fields})
        return request.id, frame(request.SerializeToString())

    def send(self, **fields):
        """Returns the request's id."""
        number, data = self.pack(**fields)
        self.socket.sendall(data)
        return number

    def receive(self):
        """Reads and files one message. Returns None once the daemon has hung up."""
        try:
            header = self._file.read(4)
        except ConnectionResetError:
            return None
        if not header:
            return None
        message = pb.Message.FromString(self._file.read(*struct.unpack(">I", header)))
        which = message.WhichOneof("kind")
        if which == "reply":
            assert message.reply.id not in self.replies, f"a second reply: {message}"
            self.replies[message.reply.id] = message.reply
        else:
            lists = {"event": self.events, "progress": self.progress, "trace": self.traces}
            lists[which].append(getattr(message, which))
        return message

    def reply(self, number):
        while number not in self.replies:
            assert self.receive(), f"the daemon hung up: {self.replies.get(0)}"
        return self.replies.pop(number)

    def call(self, **fields):
        return self.reply(self.send(**fields))

    def ok(self, **fields):
        reply = self.call(**fields)
        assert code(reply) == "OK", reply.error
        return reply

    def sync(self):
        """Returns once the daemon has seen all earlier requests."""
        self.ok(cancel={"id": 0})

    def apdu(self, apdu, follow=False, **fields):
        """Returns the response in hex, with its status word."""
        return answers(self.ok(transmit=commands(apdu, follow=follow), **fields))[0]

    def begin(self, **fields):
        """Returns the transaction's id, once it has its turn."""
        return self.ok(**{"begin": {}, **fields}).id

    def wait_card(self, **fields):
        return self.ok(**{"wait_card": {}, **fields}).slot

    def next_event(self, *kinds):
        """Returns the next event, passing over those that are not of the kinds given."""
        while True:
            while self._events_taken == len(self.events):
                assert self.receive(), "the daemon hung up"
            event = self.events[self._events_taken]
            self._events_taken += 1
            if not kinds or kind(event) in kinds:
                return event
