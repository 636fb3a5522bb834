"""A core's banked memory against a plain array: who is granted, and what is read and written."""

import random
from collections import deque

import cocotb

from hw.rtl.lib.banks import BANKS_PER_COLUMN
from hw.rtl.lib.memory_ports import READ_LATENCY
from sw_model.formats.words import MEMORY_WORDS, QUAD
from tb.benches.kit.harness import Agent, Bench, config, report, settings
from tb.benches.kit.rigs import memory_ports

HAS_X = "Icarus" in cocotb.SIM_NAME


class User:
    """One port. `wanted` holds the lanes that it asks for, or all, by word address."""

    def __init__(self, dut, name, signature):
        self.wires = {member: dut[f"{name}_{member}"] for member in signature.members}
        self.writes = "mask" in self.wires
        self.words = len(self.wires["data"]) // 64
        self.wanted, self.columns = {}, config().beat_words
        self.due = deque({} for _ in range(READ_LATENCY))  # for each of the next cycles

    def ask(self, address, is_active):
        self.address, self.data = address, random.getrandbits(64 * self.words)
        lanes = [random.randrange(16) if self.writes else 15 for _ in range(self.words)]
        lanes = [own if is_active and random.random() < 0.8 else 0 for own in lanes]
        self.set(lanes)
        if not self.wanted and HAS_X:  # as in a block whose data registers were never written
            for name in ("addr", "data")[: 1 + self.writes]:
                self.wires[name].value = "X" * len(self.wires[name])

    def set(self, lanes):
        self.wanted = {self.address + n: own for n, own in enumerate(lanes) if own}
        self.wires["addr"].value = self.address
        if self.writes:
            self.wires["mask"].value = sum(own << QUAD * n for n, own in enumerate(lanes))
            self.wires["data"].value = self.data
        else:
            self.wires["valid"].value = sum(bool(own) << n for n, own in enumerate(lanes))

    def clashes(self, other):
        """Two writes share a bus where their banks are both even, or both odd."""
        period = self.columns * (2 if self.writes and other.writes else BANKS_PER_COLUMN)
        return any((own - theirs) % period == 0 for own in self.wanted for theirs in other.wanted)


class Users(Agent):
    """Random requests at `places`. Checks every grant, and every word that is known."""

    def __init__(self, dut):
        self.dut, self.size = dut, config().words
        self.users = [User(dut, name, own) for name, own in memory_ports(config()).items()]
        self.known = {}  # each 16 bits that were written, by address and lane
        self.places, self.load, self.compared, self.was_beyond = [0], 0.0, 0, False

    def drive(self):
        for user in self.users:
            user.ask(random.choice(self.places), random.random() < self.load)

    def sample(self, cycle):
        assert bool(self.dut.out_of_range.value) == self.was_beyond
        self.was_beyond = any(user.wanted and user.address >= self.size for user in self.users)
        for rank, user in enumerate(self.users):
            self._check_data(user)
            is_granted = not any(user.clashes(higher) for higher in self.users[:rank])
            if user.wanted and "ready" in user.wires:
                assert bool(user.wires["ready"].value) == is_granted
            for address, lanes in user.wanted.items() if is_granted else ():
                self._access(user, address, lanes)

    def _check_data(self, user):
        due = user.due.popleft()
        bits = str(user.wires["data"].value)[::-1] if due else ""
        for place, value in due.items():
            assert bits[16 * place : 16 * place + 16] == f"{value:016b}"[::-1]
        self.compared += len(due)
        user.due.append({})

    def _access(self, user, address, lanes):
        if address >= self.size:  # such a write may land anywhere
            self.known = {} if user.writes else self.known
            return
        for lane in (lane for lane in range(QUAD) if lanes >> lane & 1):
            place = (address - user.address) * QUAD + lane
            if user.writes:
                self.known[address, lane] = user.data >> 16 * place & 0xFFFF
            elif (address, lane) in self.known:
                user.due[-1][place] = self.known[address, lane]


async def started(dut):
    bench = Bench(dut)
    users = bench.add(Users(dut))
    await bench.reset()
    return bench, users


@cocotb.test()
async def every_port_at_every_bank(dut):
    """Each round has rows that differ in one bit, so that a faulty address bit makes two alike."""
    (bench, users), hardware = await started(dut), config()
    banks, last = BANKS_PER_COLUMN * hardware.beat_words, hardware.words - hardware.beat_words
    flips = [1 << n for n in range(banks.bit_length() - 1, (hardware.words - 1).bit_length())]
    for flip in flips * settings()["cases"]:
        row = random.choice([row for row in range(0, hardware.words - flip, banks) if ~row & flip])
        users.places = [min(own + n, last) for own in (row, row + flip) for n in range(banks)]
        users.load = random.choice([0.3, 0.6, 0.9])
        await bench.run(150)
    report("memory: states read back", users.compared, 0, bench.cycle)


@cocotb.test()
async def the_end_of_the_memory(dut):
    (bench, users), size = await started(dut), config().words
    near = (size + sign * (1 << n) + by for n in range(15) for sign in (-1, 1) for by in (-1, 0))
    users.places = [own for own in (size, *near) if 0 <= own < MEMORY_WORDS]
    users.places += random.sample(range(MEMORY_WORDS), 100)
    users.load = 0.2
    await bench.run(400 * settings()["cases"])
