"""`syncomp_top` on LiteX's buses, with LiteX's own DMA engines on its streams."""

# Neither LiteX nor Migen has type annotations, and both make their attributes as they run.
# pyright: reportAttributeAccessIssue=false, reportOperatorIssue=false
# pyright: reportCallIssue=false, reportIndexIssue=false

from litex.gen import LiteXModule
from litex.soc.cores.dma import WishboneDMAReader, WishboneDMAWriter
from litex.soc.interconnect import axi, stream, wishbone
from litex.soc.interconnect.csr import CSR, CSRField, CSRStatus, CSRStorage
from litex.soc.interconnect.csr_eventmanager import EventManager, EventSourceLevel, EventSourcePulse
from migen import ClockSignal, If, Instance, ResetInserter, ResetSignal, Signal

from hw.rtl.host.axi import AXI_LITE
from sw_model.formats.layout import WORD_BITS
from sw_model.formats.registers import REGISTER_ADDRESS_BITS

_BUS_BITS = 32
_WORDS = [("data", WORD_BITS)]
# LiteX's name for this leaves a word's bytes as they are in a little-endian CPU's memory.
_UNSWAPPED = "big"


def _bus() -> wishbone.Interface:
    return wishbone.Interface(data_width=_BUS_BITS, address_width=32, addressing="word")


class _WordReader(LiteXModule):
    """Reads `engine.length` bytes at `engine.base`, and gives them as words on `source`."""

    def __init__(self) -> None:
        self.bus = _bus()
        self.engine = WishboneDMAReader(self.bus, endianness=_UNSWAPPED)
        self.engine.add_ctrl()
        self.joiner = stream.Converter(_BUS_BITS, WORD_BITS)
        self.source = self.joiner.source
        self.comb += self.engine.source.connect(self.joiner.sink)
        self.comb += self.engine.enable.eq(1)


class _WordWriter(LiteXModule):
    """Writes the words on `sink` at `engine.base`, until the last one or `engine.length` bytes."""

    def __init__(self) -> None:
        self.bus = _bus()
        self.engine = WishboneDMAWriter(self.bus, endianness=_UNSWAPPED)
        self.engine.add_ctrl(ready_on_idle=0)
        self.splitter = stream.Converter(WORD_BITS, _BUS_BITS)
        self.sink = self.splitter.sink
        self.comb += self.splitter.source.connect(self.engine.sink, omit={"valid_token_count"})
        self.comb += self.engine.enable.eq(1)


class SyncompCore(LiteXModule):
    """The accelerator, with two ways to its streams: DMA for frames, and CSRs for single words.

        reader (DMA) --+--> s_axis     m_axis --+--> writer (DMA) --> the event `frame`
        CSR word_in ---'                        '--> CSR word_out

    Ports: `registers` (an AXI-Lite slave), `reader.bus` and `writer.bus` (Wishbone masters), the
    CSRs, and `ev`. The CPU's way is closed while `status.is_running`.
    Latency: a bus cycle or two. Throughput: half a word in each bus transfer, each way.
    """

    def __init__(self) -> None:
        self.registers = axi.AXILiteInterface(data_width=_BUS_BITS, address_width=32)
        self.reader = ResetInserter()(_WordReader())
        self.writer = ResetInserter()(_WordWriter())
        self._add_csrs()
        self.ev = EventManager()
        self.ev.frame = EventSourcePulse(name="frame", description="The replies are in memory.")
        self.ev.chip = EventSourceLevel(name="chip", description="The accelerator's own `irq`.")
        self.ev.finalize()
        self.ev.enable.storage.reset = 1  # only `frame`

        commands, replies = stream.Endpoint(_WORDS), stream.Endpoint(_WORDS)
        self._instantiate(commands, replies)
        is_running = self._run_engines()
        from_cpu, to_cpu = self._cpu_streams()
        self.comb += If(
            is_running,
            self.reader.source.connect(commands, omit={"valid_token_count"}),
            replies.connect(self.writer.sink),
        ).Else(
            from_cpu.connect(commands),
            replies.connect(to_cpu),
        )

    def _add_csrs(self) -> None:
        for name, meaning in {
            "words": "The address of a frame's words.",
            "word_count": "Their number.",
            "replies": "The address for its replies.",
            "reply_room": "How many fit there.",
        }.items():
            setattr(self, name, CSRStorage(_BUS_BITS, name=name, description=meaning))
        self.run = CSRStorage(name="run", description="Write 1 to start both engines, 0 to stop.")
        self.received = CSRStatus(
            _BUS_BITS, name="received", description="The replies that the last frame had."
        )
        self.status = CSRStatus(
            name="status",
            fields=[
                CSRField("is_running", description="The engines have the streams."),
                CSRField("has_room", description="`word_in` may be written."),
                CSRField("has_word", description="`word_out` holds one."),
            ],
        )
        self.word_in = CSRStorage(WORD_BITS, name="word_in", description="A write sends it.")
        self.word_out = CSRStatus(WORD_BITS, name="word_out", description="The next reply.")
        self.take = CSR(name="take")  # A write drops `word_out`.

    def _instantiate(self, commands: stream.Endpoint, replies: stream.Endpoint) -> None:
        ports = {"i_clk": ClockSignal(), "i_rst": ResetSignal(), "o_irq": self.ev.chip.trigger}
        for name, member in AXI_LITE.members.items():
            channel = name[:2] if name[0] == "a" else name[0]  # as in `awaddr` and `wdata`
            field = name.removeprefix(channel)
            wire = 0 if field == "prot" else getattr(getattr(self.registers, channel), field)
            way = "i" if member.flow.name == "Out" else "o"
            ports[f"{way}_s_axil_{name}"] = (
                wire[:REGISTER_ADDRESS_BITS] if field == "addr" else wire
            )
        for field in ("data", "valid", "last"):
            ports[f"i_s_axis_t{field}"] = getattr(commands, field)
            ports[f"o_m_axis_t{field}"] = getattr(replies, field)
        ports |= {"o_s_axis_tready": commands.ready, "i_m_axis_tready": replies.ready}
        self.specials += Instance("syncomp_top", **ports)

    def _run_engines(self) -> Signal:
        """Between frames both are held in reset, so that no half of a word stays behind."""
        reader, writer = self.reader, self.writer
        is_wanted = Signal()
        is_running = self.status.fields.is_running
        ends = is_wanted & writer.engine.done
        self.comb += [
            reader.engine.base.eq(self.words.storage),
            reader.engine.length.eq(self.word_count.storage * (WORD_BITS // 8)),
            writer.engine.base.eq(self.replies.storage),
            writer.engine.length.eq(self.reply_room.storage * (WORD_BITS // 8)),
            self.ev.frame.trigger.eq(ends),
        ]
        self.sync += If(self.run.re, is_wanted.eq(self.run.storage)).Elif(
            ends,
            is_wanted.eq(0),
            self.received.status.eq(writer.engine.offset[1:]),  # it counts halves
        )
        # An engine stops only between two bus cycles, or the next master might get its answer.
        for engine in (reader, writer):
            is_on = Signal()
            may_stop = ~engine.bus.cyc | engine.bus.ack
            self.sync += is_on.eq(is_wanted | (is_on & ~may_stop))
            self.comb += engine.reset.eq(~is_on | (~is_wanted & engine.bus.ack))
            self.comb += If(is_on | is_wanted, is_running.eq(1))
        return is_running

    def _cpu_streams(self) -> tuple[stream.Endpoint, stream.Endpoint]:
        from_cpu, to_cpu = stream.Endpoint(_WORDS), stream.Endpoint(_WORDS)
        self.sync += from_cpu.valid.eq(self.word_in.re | (from_cpu.valid & ~from_cpu.ready))
        self.comb += [
            from_cpu.data.eq(self.word_in.storage),
            self.status.fields.has_room.eq(~from_cpu.valid & ~self.word_in.re),
            self.word_out.status.eq(to_cpu.data),
            self.status.fields.has_word.eq(to_cpu.valid),
            to_cpu.ready.eq(self.take.re),
        ]
        return from_cpu, to_cpu
