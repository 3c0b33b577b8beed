"""A simulated reader for memory cards, with slotctl aimed at the card in it."""

import json

#: The card types that each reader's manual lists.
READER_TYPES = {
    "acr38x": range(1, 10),
    "acr33u": range(1, 10),
    "acr40t": range(1, 7),
    "acr30u": (1, 5, 6, 7),
}


class MemoryBench:
    def __init__(self, sim, daemon, client, reader):
        self.client = client
        self.sim = sim
        self.daemon = daemon
        self.chip = None
        self.serial = None
        sim.plug(reader)

    def insert(self, card):
        """Takes out any card, and inserts a new one or, by serial number, an earlier one."""
        if self.sim.card():
            self.sim.remove()
        self.client.call(slot="1-1/0", wait_card={"removal": True})
        if isinstance(card, str):
            self.chip = card.partition(",")[0]
        self.serial = self.sim.insert(card)
        self.client.wait_card(slot="1-1/0")

    def words(self, command, *more):
        return [*command.split(), *more, "--chip", self.chip, "--slot", "1-1/0"]

    def run(self, command, *more, **options):
        return self.daemon.slotctl(*self.words(command, *more), **options)

    def json(self, command, *more, **options):
        return self.daemon.json(*self.words(command, *more), **options)

    def attempt(self, command, *more, **options):
        """Returns the result, or None, and the error, or None."""
        run = self.run(command, *more, "--json", status=None, **options)
        errors = [json.loads(line).get("error") for line in run.stderr.splitlines()]
        error = next(filter(None, errors), None)
        assert (run.returncode != 0) == bool(error), run.stderr
        return json.loads(run.stdout or "null"), error

    def fails(self, code, command, *more, **options):
        """Returns the result, or nothing, together with the error's own keys."""
        result, error = self.attempt(command, *more, **options)
        assert error and error["code"] == code, error
        return {**(result or {}), **error}

    def show(self):
        """What the simulator knows of the card, also after it was torn away."""
        return self.sim.memory("show", card=self._absent())

    def peek(self, offset=0, length=None):
        return self.sim.peek(offset, length, card=self._absent())

    def _absent(self):
        return None if self.sim.card() else self.serial
