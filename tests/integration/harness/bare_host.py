"""Hosts that send exactly the bytes they are given, for testing the simulator itself."""

import struct
from collections import namedtuple
from functools import reduce
from operator import xor

from .usbip import UsbipDevice

INTERRUPT, BULK_OUT, BULK_IN = 0x81, 0x02, 0x83
T1_PARAMETERS = "11 10 00 45 00 FE 00"

Reply = namedtuple("Reply", "type length slot sequence status error detail data")


def with_xor(text):
    """Appends the check byte of a T=1 block, a PPS or an ACR30U message."""
    data = bytes.fromhex(text)
    return (data + bytes([reduce(xor, data)])).hex().upper()


def block(pcb, information=""):
    return with_xor(f"00{pcb:02X}{len(bytes.fromhex(information)):02X}{information}")


def descriptor(features, slots=1, busy=1, max_message=271, rates=0, protocols=3):
    """A reader option: 4 MHz, up to 344 kbit/s and all voltages."""
    fields = (
        54, 0x21, 0x110, slots - 1, 7, protocols, 4000, 4000, 0, 10752, 344086, rates, 254, 0, 0,
        features, max_message, 0xFF, 0xFF, 0, 0, busy,
    )
    return "descriptor=" + struct.pack("<BBHBBIIIBIIBIIIIIBBHBB", *fields).hex()


class CcidHost(UsbipDevice):
    """Data goes in and comes out as hex."""

    sequence = 0
    interface = 0

    def send(self, kind, data="", specific=0, level=0, slot=0, length=None):
        payload = bytes.fromhex(data)
        self.sequence = (self.sequence + 1) % 256
        length = len(payload) if length is None else length
        header = struct.pack("<BIBBBH", kind, length, slot, self.sequence, specific, level)
        self.write(BULK_OUT + 3 * self.interface, header + payload)

    def receive(self):
        """The next reply, or None."""
        message = self.poll(BULK_IN + 3 * self.interface)
        if message is None:
            return None
        return Reply(*struct.unpack("<BIBBBBB", message[:10]), message[10:].hex().upper())

    def call(self, *arguments, **options):
        self.send(*arguments, **options)
        return self.receive()

    def power_on(self, voltage=1, **options):
        return self.call(0x62, specific=voltage, **options)

    def set_parameters(self, protocol, data):
        return self.call(0x61, data, protocol)

    def start_t1(self):
        self.power_on()
        self.set_parameters(1, T1_PARAMETERS)

    def transfer(self, data, **options):
        return self.call(0x6F, data, **options)

    def escape(self, data):
        return self.call(0x6B, data).data

    def abort(self):
        self.control(0x21, 1, (self.sequence + 1) % 256 << 8)
        self.send(0x72)

    def notice(self):
        notice = self.poll(INTERRUPT, 8)
        return notice and notice.hex().upper()


class Acr30Host(UsbipDevice):
    def send(self, message):
        self.control(0x40, 0, data=b"\x02" + message.encode() + b"\x03")

    def receive(self):
        frame = b""
        while b"\x03" not in frame:
            packet = self.poll(INTERRUPT, 8)
            if packet is None:
                return None
            assert len(packet) == 8
            frame += packet
        return frame[1:frame.index(3)].decode()

    def call(self, ins, data=""):
        """Returns the status and the data."""
        self.send(with_xor(f"01{ins:02X}{len(bytes.fromhex(data)):02X}{data}"))
        message = self.receive()
        assert message == with_xor(message[:-2])
        return message[2:6], message[12 if message[6:8] == "FF" else 8:-2]
