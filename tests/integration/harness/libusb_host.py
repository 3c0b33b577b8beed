"""A program on the virtual bus that calls libusb for each line of input, and prints the result."""

import ctypes
import os
import sys
from ctypes import byref, c_int, c_void_p

usb = ctypes.CDLL("libusb-1.0.so.0")
ARRIVED, LEFT, ENUMERATE, ANY = 1, 2, 1, -1

devices = {}
handle = c_void_p()


@ctypes.CFUNCTYPE(c_int, c_void_p, c_void_p, c_int, c_void_p)
def on_hotplug(context, device, event, data):
    device = c_void_p(device)
    address = usb.libusb_get_device_address(device) & 0xFF
    if event == ARRIVED:
        devices[address] = device
    else:
        del devices[address]
    return 0


def expect(*addresses):
    """Waits until exactly these readers are on the bus."""
    while set(devices) != {1, *map(int, addresses)}:
        usb.libusb_handle_events(None)
    return 0


def transfer(endpoint, data=""):
    buffer = ctypes.create_string_buffer(bytes.fromhex(data), len(data) // 2 or 4096)
    count = c_int()
    result = usb.libusb_bulk_transfer(
        handle, int(endpoint, 16), buffer, len(buffer), byref(count), 0
    )
    return result or buffer.raw[:count.value].hex().upper()


def give_up_reading():
    return usb.libusb_bulk_transfer(handle, 0x83, ctypes.create_string_buffer(64), 64, None, 1)


COMMANDS = {
    "expect": expect,
    "transfer": transfer,
    "give-up-reading": give_up_reading,
    "open": lambda address: usb.libusb_open(devices[int(address)], byref(handle)),
    "close": lambda: usb.libusb_close(handle) * 0,
    "claim": lambda: usb.libusb_claim_interface(handle, 0),
    "clear-halt": lambda endpoint: usb.libusb_clear_halt(handle, int(endpoint, 16)),
    "reset": lambda: usb.libusb_reset_device(handle),
}


def main(uid=None):
    if uid:
        os.setuid(int(uid))
    assert usb.libusb_init(None) == 0
    usb.libusb_hotplug_register_callback(
        None, ARRIVED | LEFT, ENUMERATE, ANY, ANY, ANY, on_hotplug, None, None
    )
    for line in sys.stdin:
        name, *arguments = line.split()
        print(COMMANDS[name](*arguments), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
