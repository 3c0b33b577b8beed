"""slotctl selftest on a reader and a card that others wrote, under a real kernel."""

import pytest

from terminal import slotctl


@pytest.mark.parametrize("cac", ["uhci", "xhci"], indirect=True)
def test_qemus_reader_passes(guest, cac):
    # An emulated machine can be slow, and the default allows a command only 4 s.
    result = slotctl(guest, "--timeout 60 selftest --output /tmp/report")
    passed = {step["step"] for step in result["steps"] if step["result"] == "pass"}
    assert result["passed"] and {"descriptor", "power", "resets", "t0", "retries"} <= passed
    assert "# usb: 08e6:4433" in guest.run("cat /tmp/report && rm /tmp/report")
