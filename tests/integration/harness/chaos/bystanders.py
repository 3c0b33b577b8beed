"""The other programs of a terminal. They look, queue, cancel and die beside the tills."""

import asyncio
import contextlib
import itertools
import os
import struct

from ..process import TIMEOUT
from ..wire import code, commands, frame, pb

#: The users that the bystanders act as. The tills have the priority `normal`.
MONITOR, LOYALTY, PEER, SUPERVISOR = range(61001, 61005)
ACCESS_RULES = f"""
[access user {os.geteuid()}]
allow = all
[access user {MONITOR}]
allow = watch
[access user {LOYALTY}]
allow = transmit
priority = low
[access user {PEER}]
allow = transmit
[access user {SUPERVISOR}]
allow = all
priority = high
"""
ECHO = commands("80EE000002CAFE00", follow=True)


class Connection:
    """A client of the wire protocol for asyncio. Like a bridge, it acts for another user."""

    def __init__(self, shop, reader, writer):
        self.shop, self.reader, self.writer = shop, reader, writer
        self.ids = itertools.count(1)
        self.replies = {}

    @classmethod
    @contextlib.asynccontextmanager
    async def open(cls, shop, uid):
        """The block ends early if the daemon goes. Leaving it hangs up, as a crash does."""
        self = cls(shop, *await asyncio.open_unix_connection(shop.daemon.socket_path))
        try:
            self.send(hello={"version": 1, "program": f"bystander {uid}",
                             "on_behalf_of": {"pid": os.getpid(), "uid": uid, "gid": uid}})
            yield self
        except (ConnectionError, asyncio.IncompleteReadError):
            pass
        finally:
            self.writer.transport.abort()

    def send(self, **fields):
        if self.writer.is_closing():
            raise ConnectionResetError
        request = pb.Request(id=next(self.ids), **fields)
        self.writer.write(frame(request.SerializeToString()))
        self.shop.requests += 1
        return request.id

    async def reply(self, number):
        async with asyncio.timeout(TIMEOUT):
            while number not in self.replies:
                size, = struct.unpack(">I", await self.reader.readexactly(4))
                message = pb.Message.FromString(await self.reader.readexactly(size))
                if message.HasField("reply"):
                    self.replies[message.reply.id] = message.reply
        reply = self.replies.pop(number)
        self.shop.answers[code(reply)] += 1
        if code(reply) == "SHUTDOWN":
            await asyncio.sleep(0.05)
        return reply

    async def call(self, **fields):
        return await self.reply(self.send(**fields))


class Bystander:
    """Each act returns True if the program dies in it."""

    def __init__(self, shop, rng):
        self.shop, self.rng = shop, rng

    async def look(self, client, slot):
        """All that a user with the right `watch` can try."""
        calls = [
            {"list": {}}, {"get_status": {}}, {"get_slot": {}, "no_wait": True},
            {"get_slot": {}, "wait_timeout_ms": 60}, {"get_reader_info": {}, "wait_timeout_ms": 60},
            {"wait_card": {}, "wait_timeout_ms": 5}, {"subscribe": {"slots": [slot]}},
            {"wait_card": {"removal": True}, "wait_timeout_ms": 5},
            {"transmit": ECHO}, {"reset": {}}, {"evict": {}},
        ]
        for number in [client.send(slot=slot, **each) for each in self.rng.sample(calls, 4)]:
            await client.reply(number)

    async def try_without_waiting(self, client, slot):
        call = self.rng.choice([{"attach": {}}, {"transmit": ECHO}, {"get_slot": {}}])
        reply = await client.call(slot=slot, no_wait=True, **call)
        if "attach" in call and code(reply) == "OK":
            await client.call(detach={"attachment": reply.id})

    async def transact(self, client, slot):
        more = [self.shop.sam] * (self.rng.random() < 0.3)
        turn = client.send(slot=slot, begin={"more_slots": more},
                           wait_timeout_ms=self.rng.choice([5, 100, 1000]))
        numbers = [turn, *(client.send(slot=each, transaction=turn, transmit=ECHO)
                           for each in [slot, *more])]
        if self.rng.random() < 0.05:
            numbers.append(client.send(cancel={"id": self.rng.choice(numbers)}))
        await client.reply(numbers.pop(0))
        if self.rng.random() < 0.03:
            return True
        if self.rng.random() < 0.01:
            await asyncio.sleep(2 * self.shop.idle_limit)
        disposition = self.rng.choice(pb.Disposition.values()) if self.rng.random() < 0.1 else 0
        numbers.append(client.send(transaction=turn, end={"disposition": disposition}))
        for number in numbers:
            await client.reply(number)

    async def run(self, uid, act):
        while self.shop.is_open:
            async with Connection.open(self.shop, uid) as client:
                while self.shop.is_open and not await act(client, self.rng.choice(self.shop.slots)):
                    await asyncio.sleep(self.rng.random() * 0.004)

    def programs(self):
        """The bystanders to run. None of them may ever end a payment."""
        return [self.run(MONITOR, self.look), self.run(PEER, self.try_without_waiting),
                self.run(LOYALTY, self.transact), self.run(LOYALTY, self.transact)]
