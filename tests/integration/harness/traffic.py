"""What went between the daemon and a reader, laid out as in the manuals' tables."""


def ccid_fields(message):
    """Type, dwLength, bSlot, ".." for bSeq, the three specific bytes, and any data."""
    fields = message[:2], message[2:10], message[10:12], "..", message[14:20], message[20:]
    return " ".join(fields).strip()


def transfer(data, slot=0):
    """PC_to_RDR_XfrBlock."""
    return with_data("6F", data, slot)


def escape(data):
    """PC_to_RDR_Escape."""
    return with_data("6B", data, 0)


def with_data(message_type, data, slot):
    data = bytes.fromhex(data)
    length = len(data).to_bytes(4, "little").hex()
    return f"{message_type} {length} {slot:02X} .. 000000 {data.hex()}".upper()


class Traffic:
    """Each call returns the messages that have come since the one before."""

    def __init__(self, simulator, layout=ccid_fields):
        self._simulator = simulator
        self._layout = layout
        self._taken = {"command": 0, "reply": 0, "notice": 0}

    def _take(self, kind):
        entries = self._simulator.record(kind)[self._taken[kind]:]
        self._taken[kind] += len(entries)
        return [self._layout(entry["bytes"]) for entry in entries]

    def commands(self):
        return self._take("command")

    def replies(self):
        return self._take("reply")

    def notices(self):
        return self._take("notice")

    def work(self):
        """The commands but for GetSlotStatus, whose number depends on when a notice arrives."""
        return [command for command in self.commands() if not command.startswith("65")]

    def skip(self):
        for kind in self._taken:
            self._take(kind)
