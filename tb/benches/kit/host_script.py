"""Random commands for the host port, with the packets that they must make."""

import random
import zlib
from dataclasses import replace

import numpy as np

from sw_model.formats.commands import (
    FireCommand,
    InputCommand,
    LoadCommand,
    Op,
    SyncCommand,
    guarded,
    guarded_end,
)
from sw_model.formats.words import (
    HOST_ID,
    MEMORY_WORDS,
    QUAD,
    Access,
    Axon,
    EventBody,
    Firing,
    Kind,
    NextWord,
    Packet,
    Trigger,
    host_address,
)
from sw_model.golden.scu import events_of
from tb.benches.kit.stimulus import edgy, random_word


def to_core(command, kind, body):
    return Packet(body.pack(), kind=kind, from_host=1, **host_address(command.x, command.y)).pack()


class Script:
    """Commands, with the packets that they must make and the counts that they must leave."""

    def __init__(self):
        self.words, self.packets, self.events, self.filtered, self._crc = [], [], 0, 0, 0
        self.always_guards = False

    def _add(self, command, covered=(), values=()):
        is_guarded = self.always_guards or random.random() < 0.7
        words = [guarded(command) if is_guarded else command.pack(), *covered]
        self._crc = zlib.crc32(np.array(words if is_guarded else [], "<u8").tobytes(), self._crc)
        self.words += [
            *words,
            *values,
            *[random.choice([0, guarded(SyncCommand())])] * (random.random() < 0.2),
        ]

    def load(self, count, **fixed):
        command = random_word(LoadCommand, op=Op.LOAD, count=count, **fixed)
        command = replace(command, address=min(command.address, MEMORY_WORDS - count))
        tops = (0, 0, random.getrandbits(16), 1 << random.randrange(16))
        data = [random.choice(tops) << 48 | random.getrandbits(48) for _ in range(count)]
        self._add(command, *([(), data] if command.is_input else [data]))
        for address, word in enumerate(data, command.address):
            bodies = [Access(word >> 32 * n & 0xFFFFFFFF, n, address) for n in (0, 1)]
            if address > command.address and word >> 48 == 0:
                bodies = [NextWord(data=word, is_next=1)]
            self.packets += [to_core(command, Kind.WRITE, body) for body in bodies]

    def fire(self, **fixed):
        command = random_word(FireCommand, op=Op.FIRE, **fixed)
        self._add(command)
        trigger = Trigger(command.id_p, command.clear, command.window)
        self.packets.append(to_core(command, Kind.FIRE, trigger))

    def input(self, w, h, d, axon_count, axon=None, **fixed):
        command = InputCommand(
            Op.INPUT, w, h, d, axon_count, random.getrandbits(1), random.getrandbits(1)
        )
        command = replace(command, **fixed)
        axons = np.array([(axon or self._axon(w, h)).pack() for _ in range(axon_count)], np.uint64)
        zeros = [0, 0x8000] * random.choice([1, 10, 40])
        choices = (*zeros, *(1 << n for n in range(15)), *random.sample(range(1 << 16), 10))
        values = np.array(random.choices(choices, k=w * h * d + -(w * h * d) % QUAD), "<u2")
        self._add(command, axons.tolist(), values.view("<u8").tolist())
        neurons = np.ndindex(d, h, w)
        if command.by_pixel:
            neurons = ((c, y, x) for y, x, c in np.ndindex(h, w, d))
        for (c, y, x), v in zip(neurons, values, strict=False):
            if v & 0x7FFF or command.send_zeros:
                events = events_of(Firing(x, y, c, int(v), 0, axon_count), axons)
                self.packets += [self._packet(event) for event in events]
                self.events += len(events)
                self.filtered += axon_count - len(events)

    def _axon(self, w, h):
        """One of the neurons lands on an edge of the destination, or just beyond it."""
        axon = random_word(Axon, id_p=random.randrange(HOST_ID), us=random.choice([0, edgy(0, 7)]))

        def offset(side, k, size):
            edge = random.choice([1 - k, 1 - k, -k, 8 * size - 1, 8 * size - 1, 8 * size, 3])
            return min(max(edge - (random.randrange(side) << axon.us), -256), 255)

        return replace(axon, x_off=offset(w, axon.kw, axon.w), y_off=offset(h, axon.kh, axon.h))

    def _packet(self, event):
        return Packet(
            EventBody.unpack(event.pack()).pack(), event.ad_x, event.ad_y, from_host=1
        ).pack()

    def close(self, op, tag=0):
        self.words.append(
            guarded_end(self._crc, tag) if op == Op.END else guarded(SyncCommand(op, crc=self._crc))
        )
        self._crc = 0

    def anything(self, count):
        for _ in range(count):
            random.choice(
                [
                    lambda: self.load(random.randint(1, 5)),
                    lambda: self.input(
                        *(random.choice([1, 1, 2, 3, 5]) for _ in "whd"), random.randint(0, 5)
                    ),
                    self.fire,
                    lambda: self.close(Op.SYNC),
                ]
            )()
        return self
