"""Checks the words of the input stream."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.host.crc import Crc32
from hw.rtl.lib.logic import named, register
from hw.rtl.lib.words import view
from sw_model.formats.commands import END_MARK, Guard, Op, SyncCommand
from sw_model.formats.layout import WORD_BITS

TAG_BITS = SyncCommand.fields()["tag"].width


class Checker(wiring.Component):
    """Checks the parity of each guarded command, and the CRC of guarded commands and their data.

    After a damaged command, nobody knows which words are data. So from then on every word counts
    as a NOP, but for the ENDs, which can be told by their mark.
    Ports: all are listed below.
    Latency: none. Throughput: one word a cycle.
    """

    word: In(WORD_BITS)
    taken: In(1)
    is_command: In(1)
    is_value: In(1)  # it is a frame's input, which no CRC covers
    discarding: In(1)  # every word is a NOP, but for the END with `awaited_tag`
    awaited_tag: In(TAG_BITS)

    op: Out(4)  # what to do, if the word is a command
    damaged: Out(1)  # pulses as a command with the wrong parity is taken
    bad_crc: Out(1)  # pulses as a SYNC or an END with the wrong CRC is taken

    def elaborate(self, platform: object) -> Module:
        m = Module()
        command, is_guarded = view(SyncCommand, self.word), view(Guard, self.word).guarded
        takes_command = named(m, "takes_command", self.taken & self.is_command)
        is_damaged = named(m, "is_damaged", is_guarded & self.word.xor())
        has_mark = named(m, "has_mark", command.mark == END_MARK)
        is_marked_end = named(m, "is_marked_end", is_guarded & has_mark & (command.op == Op.END))

        def end_if(condition: Value) -> None:
            m.d.comb += self.op.eq(Mux(condition, Op.END, Op.NOP))

        is_lost = Signal()
        is_checked = Signal()
        with m.If(self.discarding):
            end_if(is_marked_end & (command.tag == self.awaited_tag))
        with m.Elif(is_lost):
            end_if(is_marked_end | (self.word == Op.END))
        with m.Elif(is_damaged):
            # A damaged END must still end its frame. One flipped bit spares its op or its mark.
            end_if(has_mark | (command.op == Op.END))
            m.d.comb += self.damaged.eq(takes_command)
        with m.Else():
            m.d.comb += self.op.eq(command.op)
            m.d.comb += is_checked.eq(is_guarded & (command.op != Op.NOP))
        with m.If(self.damaged):
            m.d.sync += is_lost.eq(1)
        self._keep_crc(m, takes_command, is_checked)
        return m

    def _keep_crc(self, m: Module, takes_command: Value, is_checked: Value) -> None:
        m.submodules.crc32 = crc32 = Crc32()
        command = view(SyncCommand, self.word)
        closes = named(m, "closes", command.op.matches(Op.SYNC, Op.END))
        covers_data = register(1)
        m.d.comb += crc32.word.eq(self.word)
        with m.If(takes_command):
            m.d.sync += covers_data.eq(is_checked)
            m.d.comb += crc32.add.eq(is_checked & ~closes)
            m.d.comb += crc32.restart.eq(is_checked & closes)
        with m.Else():
            m.d.comb += crc32.add.eq(self.taken & covers_data & ~self.is_value)
        m.d.comb += self.bad_crc.eq(crc32.restart & (crc32.crc != command.crc))
