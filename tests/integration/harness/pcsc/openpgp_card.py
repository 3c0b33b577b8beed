"""As much of an OpenPGP card 2.1 as GnuPG and OpenSC need to sign, behind slotsim's `vpcd` card."""

import functools
import random
import socket
import threading

ATR = bytes.fromhex("3BDA18FF81B1FE751F030031C573C001400090000C")
AID = bytes.fromhex("D2760001240102010005000047110000")
PIN = b"123456"
EXPONENT = 65537
KEY_SIZE = 256
OK = b"\x90\x00"


@functools.cache
def key():
    """The modulus and the private exponent. The key is made insecurely, and only for tests."""
    numbers = random.Random(1)
    small_primes = [n for n in range(3, 2000, 2) if pow(2, n - 1, n) == 1]
    primes = []
    while len(primes) < 2:
        n = numbers.getrandbits(KEY_SIZE * 4) | 3 << KEY_SIZE * 4 - 2 | 1
        if all(n % each for each in small_primes) and pow(2, n - 1, n) == 1 and n % EXPONENT != 1:
            primes.append(n)
    p, q = primes
    return p * q, pow(EXPONENT, -1, (p - 1) * (q - 1))


def tlv(tag, value):
    size = len(value)
    length = bytes([size]) if size < 128 else b"\x82" + size.to_bytes(2, "big")
    return bytes.fromhex(tag) + length + value


def data_objects():
    rsa = bytes.fromhex("010800002000")
    simple = {
        "4F": AID, "5F52": ATR[10:-1], "C0": bytes.fromhex("7C000800080008000800"),
        "C1": rsa, "C2": rsa, "C3": rsa, "C4": bytes.fromhex("01202020030003"),
        "C5": b"\x11" * 20 + b"\x22" * 20 + b"\x33" * 20, "C6": bytes(60),
        "CD": bytes.fromhex("60000000") * 3,
        "5B": b"Test<<Card", "5F2D": b"en", "5F35": b"9", "5E": b"", "5F50": b"", "93": bytes(3),
    }

    def join(*tags):
        return b"".join(tlv(tag, simple[tag]) for tag in tags)

    discretionary = tlv("73", join("C0", "C1", "C2", "C3", "C4", "C5", "C6", "CD"))
    return {**simple, "6E": join("4F", "5F52") + discretionary, "65": join("5B", "5F2D", "5F35"),
            "7A": join("93")}


def command_data(apdu):
    if len(apdu) > 7 and apdu[4] == 0:
        return apdu[7:7 + int.from_bytes(apdu[5:7], "big")]
    return apdu[5:5 + apdu[4]] if len(apdu) > 5 else b""


class OpenPgpCard:
    """Serves a `vpcd` card's Unix socket from a thread."""

    def __init__(self, path):
        self.verified = set()
        self.signatures = 0
        self._rest = b""
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.connect(str(path))
        key()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self):
        self._socket.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._socket.close()

    def _serve(self):
        while size := self._socket.recv(2, socket.MSG_WAITALL):
            message = self._socket.recv(int.from_bytes(size, "big"), socket.MSG_WAITALL)
            if len(message) == 1 and message != b"\x04":
                self.verified.clear()
                continue
            answer = ATR if len(message) == 1 else self._fit(message, self._answer(message))
            self._socket.sendall(len(answer).to_bytes(2, "big") + answer)

    def _fit(self, apdu, answer):
        """A short APDU gets a long answer in pieces."""
        if len(answer) <= 258 or (len(apdu) >= 7 and apdu[4] == 0):
            return answer
        self._rest = answer[256:]
        return answer[:256] + bytes([0x61, min(len(self._rest) - 2, 255)])

    def _answer(self, apdu):
        header, data = apdu[1:4].hex().upper(), command_data(apdu)
        modulus, private = key()
        if header.startswith("A404"):
            return OK if len(data) >= 6 and AID.startswith(data) else b"\x6A\x82"
        if header.startswith("CA"):
            value = data_objects().get(header[2:].removeprefix("00"))
            return b"\x6A\x88" if value is None else value + OK
        if header == "C00000":
            return self._rest
        if header.startswith("2000"):
            if data == PIN:
                self.verified.add(header[4:])
            return OK if header[4:] in self.verified else b"\x63\xC3"
        if header == "478100":
            return tlv("7F49", tlv("81", modulus.to_bytes(KEY_SIZE, "big"))
                       + tlv("82", EXPONENT.to_bytes(3, "big"))) + OK
        if header == "2A9E9A" and "81" in self.verified:
            self.signatures += 1
            block = b"\0\1".ljust(KEY_SIZE - len(data) - 1, b"\xFF") + b"\0" + data
            signature = pow(int.from_bytes(block, "big"), private, modulus)
            return signature.to_bytes(KEY_SIZE, "big") + OK
        return b"\x69\x82" if header == "2A9E9A" else b"\x6D\x00"
