"""Reads a running program's output without hanging the test."""

import json
import os
import select

from .process import TIMEOUT


class Lines:
    """The lines of a pipe, as they come."""

    def __init__(self, pipe):
        self._fd = pipe.fileno()
        self._unread = b""

    def next(self):
        while b"\n" not in self._unread:
            assert select.select([self._fd], [], [], TIMEOUT)[0], "no line came in time"
            chunk = os.read(self._fd, 65536)
            assert chunk, "the output ended"
            self._unread += chunk
        line, _, self._unread = self._unread.partition(b"\n")
        return line.decode()

    def json(self):
        return json.loads(self.next())
