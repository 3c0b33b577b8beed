"""Commands of the simulator's processor card."""

SERIAL = "80CA000004"
VERIFY = "002000000431323334"
IS_VERIFIED = "00200000"


def pattern(size):
    return bytes(i % 251 for i in range(size)).hex().upper()


def echo(size):
    if size < 256:
        return f"80EE0000{size:02X}{pattern(size)}00"
    return f"80EE000000{size:04X}{pattern(size)}0000"
