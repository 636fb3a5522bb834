"""A core's memory grants by priority, and each granted access reaches its own word and no other.

`address` is any one word. Its bank's pins must show just what the granted ports ask of it.
"""

from amaranth import Array, Cat, Const, Mux

from hw.rtl.lib.banks import BANKS_PER_COLUMN
from hw.rtl.lib.logic import any_of, named, one_of
from hw.rtl.lib.memory_ports import READ_LATENCY, words_of
from sw_model.formats.words import ADDRESS_BITS, QUAD
from tb.benches.kit.rigs import core_memory
from tb.formal.properties import Properties


def writes(port):
    return "mask" in port.signature.members


def words_asked(port):
    """For each of a port's words: whether it is asked for, and its address."""
    wanted = words_of(port.mask) if writes(port) else port.valid
    return [(wanted[n], (port.addr + n)[:ADDRESS_BITS]) for n in range(len(wanted))]


class MemoryProperties(Properties):
    def __init__(self, config):
        super().__init__(core_memory(config))
        self._column_bits = (config.beat_words - 1).bit_length()
        self._bank_bits = (config.beat_words * BANKS_PER_COLUMN - 1).bit_length()

    def state(self, m, memory):
        ports = list(memory.ports.values())
        granted = [self._grant(port, ports[:rank]) for rank, port in enumerate(ports)]
        self.cover(
            Cat(own & words_asked(p)[0][0] for own, p in zip(granted, ports, strict=True)).all()
        )

        address = self.any_constant(ADDRESS_BITS)
        in_order = [column[n] for n in range(BANKS_PER_COLUMN) for column in memory.banks]
        en, we, row, wdata, rdata = (
            named(
                m,
                pin,
                Array(getattr(own, pin) for own in in_order)[address[: self._bank_bits]].as_value(),
            )
            for pin in ("en", "we", "addr", "wdata", "rdata")
        )
        is_reached = named(m, "is_reached", en & (row == address[self._bank_bits :]))

        def later(value, cycles=1):
            for _ in range(cycles):
                value = self.past(value)
            return value

        # The pins follow the grant by a cycle, and the port's data follows the SRAM's by another.
        masks = []
        for port, is_granted in zip(ports, granted, strict=True):
            for n, (is_asked, own_address) in enumerate(words_asked(port)):
                has_word = is_granted & is_asked & (own_address == address)
                data = port.data.word_select(n, len(wdata))
                had_word = later(has_word)
                if writes(port):
                    masks.append((had_word, later(port.mask.word_select(n, QUAD))))
                    is_right = (we == masks[-1][1]) & (wdata == later(data))
                    self.check(is_reached & is_right, when=had_word)
                else:
                    self.check(is_reached & (we == 0), when=had_word)
                    self.check(data == later(rdata), when=later(had_word, READ_LATENCY - 1))
        # Nothing else is ever written.
        self.check(Mux(is_reached, we, 0) == one_of(masks))

    def _grant(self, port, higher_ports):
        """A request is granted unless a higher one wants its bank or, if both write, its bus."""
        if "ready" not in port.signature.members:
            return Const(1, 1)
        clashes = []
        for higher in higher_ports:
            bits = self._column_bits + 1 if writes(port) and writes(higher) else self._bank_bits
            clashes += [
                is_asked & is_taken & (own[:bits] == theirs[:bits])
                for is_asked, own in words_asked(port)
                for is_taken, theirs in words_asked(higher)
            ]
        self.check(port.ready == ~any_of(clashes))
        self.cover(~port.ready)
        return port.ready
