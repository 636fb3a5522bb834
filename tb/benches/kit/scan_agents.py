"""What surrounds the fire scan in its bench: a memory, its ports, and the golden model's check."""

import random
from dataclasses import replace

import numpy as np

from sw_model.formats.words import (
    MEMORY_WORDS,
    QUAD,
    TABLE_WORDS,
    Directory,
    Firing,
    Order,
    Population,
    Trigger,
    Window,
    quads,
)
from sw_model.golden.neurons import scan
from sw_model.jit import compiled
from tb.benches.kit.harness import (
    Agent,
    Bench,
    Pulses,
    ReadPort,
    Sink,
    Source,
    WritePort,
    differences,
)
from tb.benches.kit.scan_stimulus import random_channel, random_extra
from tb.benches.kit.stimulus import random_halves, random_memory


def in_firing_order(sends, order):
    """The (c, y, x) of the neurons that send, sorted by group, channel and pixel."""
    group = {Order.BY_PIXEL: 1, Order.FOUR_PIXELS: 4, Order.EIGHT_PIXELS: 8}.get(order, sends.size)
    places = np.argwhere(sends).tolist()
    return sorted(places, key=lambda at: ((at[1] * sends.shape[2] + at[2]) // group, *at))


class Toucher(Agent):
    """Tells the scan of a write to each of its `addresses`, one a cycle."""

    def __init__(self, dut, name):
        self.valid, self.address = dut[f"{name}_valid"], dut[f"{name}_address"]
        self.addresses = []

    def drive(self):
        self.valid.value = bool(self.addresses)
        self.address.value = self.addresses.pop() if self.addresses else random.getrandbits(15)


class ScanBench(Bench):
    def __init__(self, dut):
        super().__init__(dut)
        self.memory = random_memory()
        self.trigger = self.add(Source(dut, "trigger", Trigger.fields()))
        self.fire = self.add(Sink(dut, "fire", Firing.fields()))
        self.states = self.add(ReadPort(dut, "states", self.memory))
        self.tables = self.add(ReadPort(dut, "tables", self.memory))
        self.touches = {name: self.add(Toucher(dut, name)) for name in ("updated", "loaded")}
        self.write = self.add(WritePort(dut, "write", self.memory))
        self.begins = self.add(Pulses(dut.begins))
        self.fault = self.add(Pulses(dut.fault))
        self.overflow = self.add(Pulses(dut.overflow))
        self.compared = 0

    def set_weather(self, weather):
        self.fire.pause, self.write.pause, self.states.pause = weather
        self.tables.pause = self.states.pause

    def place(self, id_p, population, channel=None, states=None, room=None):
        """Writes a population at random addresses in `room`. Returns its states, by pixel."""
        room = room or range(TABLE_WORDS, MEMORY_WORDS)
        words = [
            [(channel or random_channel()).pack(), random_extra().pack()]
            for _ in range(population.channels)
        ]
        values = np.array(words, np.uint64)[:, : population.channel_words].ravel()
        pitch = population.w * quads(population.d)
        sizes = {"values": population.axon_count + len(values), "states": population.h * pitch}
        first, second = random.sample(list(sizes), 2)
        at = {first: random.randint(room.start, room.stop - sum(sizes.values()))}
        at[second] = random.randint(at[first] + sizes[first], room.stop - sizes[second])

        self.memory[at["values"] + population.axon_count :][: len(values)] = values
        self.memory[2 * id_p] = replace(population, start=at["states"]).pack()
        self.memory[2 * id_p + 1] = Directory(pitch=pitch, block=at["values"]).pack()
        own = self.memory[at["states"] :][: sizes["states"]].view("<u2")
        own[:] = random_halves(len(own), tame=random.random() < 0.5)
        pixels = own.reshape(population.w * population.h, -1)
        if states is not None:
            pixels[:, 0] = np.resize(states, len(pixels))
        return pixels

    async def trigger_all(self, triggers):
        for agent in (self.fire, self.begins, self.fault, self.overflow):
            agent.clear()
        self.trigger.send(triggers)
        await self.run(2)
        await self.drain(self.trigger, timeout=200 + 60 * sum(map(self._work, triggers)))

    def _work(self, trigger):
        p, window = Population.unpack(self.memory[2 * trigger.id_p]), Window.unpack(trigger.window)
        return (len(window.rows(p)) * len(window.columns(p)) + 3) * p.d + 1

    async def compare(self, *triggers):
        """Fires them, and checks the whole memory. A number stands for that whole population.

        Whole populations must be in ascending order.
        """
        triggers = [Trigger(own) if isinstance(own, int) else own for own in triggers]
        memory, firings, overflows = self.memory.copy(), [], False
        is_padding = np.zeros(QUAD * MEMORY_WORDS, bool)
        for trigger in triggers:
            p, window = Population.unpack(memory[2 * trigger.id_p]), Window.unpack(trigger.window)
            block = Directory.unpack(memory[2 * trigger.id_p + 1]).block
            values = np.zeros((p.channels, len(window.rows(p)), len(window.columns(p))), np.uint16)
            arguments = (memory, trigger.id_p, (window.y0, window.x0), values, sends := values > 0)
            overflows |= compiled(scan, *arguments)(*arguments)
            axons = (block + window.axons_before, len(window.axons(p)))
            firings += [
                (window.x0 + x, window.y0 + y, c, int(values[c, y, x]), *axons)
                for c, y, x in in_firing_order(sends, window.order)
            ]
            lanes = quads(p.d) * QUAD
            pixels = is_padding[p.start * QUAD :][: p.h * p.w * lanes].reshape(-1, lanes)
            pixels[:, p.channels : quads(p.channels) * QUAD] = True
            self.compared += values.size
        await self.trigger_all(triggers)
        assert differences(self.fire.items, firings) == 0
        assert len(self.begins.values) == len(triggers)
        assert (self.memory.view("<u2") == memory.view("<u2"))[~is_padding].all()
        assert (bool(self.overflow.values), self.fault.values) == (overflows, [])
