"""A USB/IP client, with which a test can be the host of a simulated reader."""

import errno
import socket
import struct

from .process import TIMEOUT

VERSION = 0x0111
DEVICE = struct.Struct(">256s32s3I3H6B")


class UsbError(OSError):
    """A transfer or an import failed."""


def _connect(port, operation, payload=b""):
    connection = socket.create_connection(("127.0.0.1", port), TIMEOUT)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    with connection:
        stream = connection.makefile("rwb")
    stream.write(struct.pack(">HHI", VERSION, 0x8000 | operation, 0) + payload)
    stream.flush()
    version, answered, status = struct.unpack(">HHI", stream.read(8))
    assert (version, answered) == (VERSION, operation)
    if status:
        stream.close()
        raise UsbError({2: errno.EBUSY, 4: errno.ENODEV}[status], "refused")
    return stream


def list_devices(port):
    """Maps each bus id to the USB ID and the interface classes."""
    devices = {}
    with _connect(port, 5) as stream:
        for _ in range(int.from_bytes(stream.read(4), "big")):
            _, name, _, _, _, vendor, product, *_, count = DEVICE.unpack(stream.read(DEVICE.size))
            classes = list(stream.read(4 * count)[::4])
            devices[name.rstrip(b"\0").decode()] = (f"{vendor:04x}:{product:04x}", classes)
    return devices


class UsbipDevice:
    def __init__(self, port, bus_id):
        self._stream = _connect(port, 3, bus_id.encode().ljust(32, b"\0"))
        self._stream.read(DEVICE.size)
        self._sequence = 0
        self._reading = set()
        self._results = {}

    def close(self):
        self._stream.close()

    def _send(self, command, direction, endpoint, rest):
        self._sequence += 1
        self._stream.write(struct.pack(">5I", command, self._sequence, 0, direction, endpoint))
        self._stream.write(rest)
        self._stream.flush()
        return self._sequence

    def _receive(self, wanted):
        while wanted not in self._results:
            header = self._stream.read(48)
            if not header:
                raise UsbError(errno.ENODEV, "unplugged")
            sequence, status, length = struct.unpack(">4xI12xiI20x", header)
            data = self._stream.read(length) if sequence in self._reading else b""
            self._results[sequence] = (-status, data)
        return self._results.pop(wanted)

    def submit(self, endpoint, data=b"", length=0, setup=bytes(8)):
        fields = struct.pack(">5I", 0, length or len(data), 0, 0, 0)
        sequence = self._send(1, endpoint >> 7, endpoint & 0x0F, fields + setup + data)
        if endpoint & 0x80:
            self._reading.add(sequence)
        return sequence

    def reap(self, sequence):
        status, data = self._receive(sequence)
        if status:
            raise UsbError(status, errno.errorcode[status])
        return data

    def write(self, endpoint, data):
        self.reap(self.submit(endpoint, data))

    def read(self, endpoint, length=1024):
        return self.reap(self.submit(endpoint, length=length))

    def poll(self, endpoint, length=1024):
        """The endpoint's data or None. This cannot race, as the server works in order."""
        sequence = self.submit(endpoint, length=length)
        status, _ = self._receive(self._send(2, 0, 0, struct.pack(">I24x", sequence)))
        return None if status == errno.ECONNRESET else self.reap(sequence)

    def control(self, kind, request, value=0, index=0, data=b"", length=0):
        setup = struct.pack("<BBHHH", kind, request, value, index, length or len(data))
        return self.reap(self.submit(kind & 0x80, data, length, setup))

    def clear_halt(self, endpoint):
        self.control(0x02, 1, 0, endpoint)

    def reset(self):
        self.control(0x00, 9, 1)
