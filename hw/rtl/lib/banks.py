"""A core's unified memory: single-port SRAMs, interleaved on the low address bits.

An address is, from its lowest bits up, a column, a bank and a row. A core has a column for every
four lanes, so the consecutive words of one beat each lie in a column of their own.
"""

from collections.abc import Mapping
from typing import NamedTuple, TypeGuard, cast

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.clocks import if_needed
from hw.rtl.lib.logic import any_of, bit_at, lowest, named, one_of, register
from hw.rtl.lib.memory_ports import READ_LATENCY, ReadPort, WritePort, words_of
from hw.rtl.lib.sram import sram
from sw_model.formats.config import Config
from sw_model.formats.layout import WORD_BITS
from sw_model.formats.words import ADDRESS_BITS, QUAD

BANKS_PER_COLUMN = 8
_BANK_BITS = 3
# Even banks share one bus of write data, and odd banks another. A multiplexer for each bank
# would cost a thousand gates more.
_WRITE_BUSES = 2


class _Write(NamedTuple):
    mask: Value
    data: Value


class Bank(NamedTuple):
    """The pins of one SRAM, and which of the ports has them in the next cycle."""

    en: Value
    we: Value
    addr: Value
    wdata: Value
    rdata: Value
    wins: Value


class _Request(NamedTuple):
    """What one port asks of one column."""

    active: Value
    bank: Value
    row: Value
    write: _Write | None

    @property
    def bus(self) -> Value:
        return self.bank[0]

    def clashes(self, other: "_Request") -> Value:
        both_write = self.write is not None and other.write is not None
        same = self.bus == other.bus if both_write else self.bank == other.bank
        return self.active & other.active & same


def _writes(port: ReadPort | WritePort) -> TypeGuard[WritePort]:
    return "mask" in port.signature.members


class BankedMemory(wiring.Component):
    """Shares the banks among `ports`, which are listed from the highest priority down.

        arbitrate --> the banks' pins --> the SRAMs' outputs --> the port's data

    A request is granted unless one of higher priority asks for any of the same banks, or write
    buses. Accesses reach the SRAMs in the order of their grants.
    Ports: those given, which are also in the dict `ports`; and `out_of_range`, which pulses after
    a request beyond the last word.
    Latency: READ_LATENCY. Throughput: one word a bank a cycle.
    """

    out_of_range: Signal

    def __init__(self, config: Config, ports: Mapping[str, wiring.Signature]) -> None:
        self._words = config.words
        self._columns = config.beat_words
        self.banks: list[list[Bank]] = []  # by column, once it is elaborated
        self._column_bits = (config.beat_words - 1).bit_length()
        members = {name: In(signature) for name, signature in ports.items()}
        super().__init__(members | {"out_of_range": Out(1)})
        self.ports: dict[str, ReadPort | WritePort] = {name: getattr(self, name) for name in ports}

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # Both of these are indexed by column first.
        requests = [
            [self._request(m, name, n) for name in self.ports] for n in range(self._columns)
        ]
        self.banks = [self._banks(m, n, requests[n]) for n in range(self._columns)]

        beyond = []
        for rank, (name, port) in enumerate(self.ports.items()):
            own = [column[rank] for column in requests]
            if "ready" in port.signature.members:
                clashes = (
                    column[rank].clashes(higher) for column in requests for higher in column[:rank]
                )
                m.d.comb += port.ready.eq(~any_of(clashes))
            if not _writes(port):
                self._return_data(m, name, cast(ReadPort, port), rank)
            beyond.append(any_of(request.active for request in own) & (port.addr >= self._words))
        m.d.sync += self.out_of_range.eq(any_of(beyond))
        return m

    def _request(self, m: Module, name: str, column: int) -> _Request:
        port, low = self.ports[name], self._column_bits
        wanted = words_of(port.mask) if _writes(port) else cast(ReadPort, port).valid
        active = Signal(name=f"{name}_column{column}")
        line = Signal(ADDRESS_BITS - low, name=f"{name}_line{column}")  # the bank and the row
        if len(wanted) == 1:
            word = Const(0)
            m.d.comb += active.eq(wanted & (port.addr[:low] == column))
            m.d.comb += line.eq(port.addr[low:])
        else:
            # Which of the port's words lies in this column. Those that come round past the last
            # column lie one line further on.
            word = named(m, f"{name}_word{column}", (column - port.addr[:low])[:low])
            comes_round = port.addr[:low] > column if column < self._columns - 1 else 0
            m.d.comb += active.eq(any_of(wanted[n] & (word == n) for n in range(len(wanted))))
            m.d.comb += line.eq(port.addr[low:] + comes_round)
        write = None
        if _writes(port):
            write = _Write(
                port.mask.word_select(word, QUAD), port.data.word_select(word, WORD_BITS)
            )
        return _Request(active, line[:_BANK_BITS], line[_BANK_BITS:], write)

    def _banks(self, m: Module, column: int, requests: list[_Request]) -> list[Bank]:
        # A write that has lost its bus must leave its bank alone too.
        contends = []
        for rank, request in enumerate(requests):
            rivals = [higher for higher in requests[:rank] if higher.write and request.write]
            contends.append(request.active & ~any_of(map(request.clashes, rivals)))
        contending = named(m, f"column{column}_contending", Cat(contends))
        buses = self._write_buses(m, column, requests, contending)

        banks = []
        for bank in range(BANKS_PER_COLUMN):
            name = f"column{column}_bank{bank}"
            asks = named(m, f"{name}_asks", contending & Cat(r.bank == bank for r in requests))
            wins = named(m, f"{name}_wins", lowest(asks))
            en = Signal(name=f"{name}_en")
            writes = Signal(name=f"{name}_writes")
            row = register(len(requests[0].row), f"{name}_row")
            m.d.sync += en.eq(asks.any())
            m.d.sync += writes.eq(any_of(wins[n] for n, r in enumerate(requests) if r.write))
            with m.If(if_needed(asks.any())):
                m.d.sync += row.eq(one_of((wins[n], r.row) for n, r in enumerate(requests)))
            mask, wdata = buses[bank % _WRITE_BUSES]
            pins = {"en": en, "we": Mux(writes, mask, 0), "addr": row, "wdata": wdata}
            rdata = sram(m, name, self._words // self._columns // BANKS_PER_COLUMN, **pins)
            banks.append(Bank(**pins, rdata=rdata, wins=wins))
        return banks

    def _write_buses(
        self, m: Module, column: int, requests: list[_Request], contending: Value
    ) -> list[_Write]:
        """Each shows the write that won it a cycle ago, or else zeros, so its wires lie still."""
        writers = []
        for rank, request in enumerate(requests):
            if request.write:
                name = f"column{column}_{list(self.ports)[rank]}"
                buses = Signal(_WRITE_BUSES, name=f"{name}_buses")
                held = _Write(register(QUAD, f"{name}_mask"), register(WORD_BITS, f"{name}_word"))
                m.d.sync += buses.eq(bit_at(request.bus, contending[rank]))
                with m.If(if_needed(request.active)):
                    m.d.sync += held.mask.eq(request.write.mask)
                    m.d.sync += held.data.eq(request.write.data)
                writers.append((buses, held))

        def on_bus(bus: int, part: str) -> Value:
            choices = ((buses[bus], getattr(held, part)) for buses, held in writers)
            return named(m, f"column{column}_bus{bus}_{part}", one_of(choices))

        return [_Write(on_bus(bus, "mask"), on_bus(bus, "data")) for bus in range(_WRITE_BUSES)]

    def _return_data(self, m: Module, name: str, port: ReadPort, rank: int) -> None:
        """Picks the banks that the port has won, and puts its words in order.

        It picks no other, so an SRAM's unknown output goes no further.
        """

        def later(what: str, value: Value, cycles: int) -> Value:
            for cycle in range(1, 1 + cycles):
                earlier, value = value, Signal(len(value), name=f"{name}_{what}_after{cycle}")
                with m.If(if_needed(earlier.any() | value.any())):
                    m.d.sync += value.eq(earlier)
            return value

        by_column = []
        for column, banks in enumerate(self.banks):
            won = later(f"won{column}", Cat(bank.wins[rank] for bank in banks), READ_LATENCY - 1)
            by_column.append(register(WORD_BITS, f"{name}_data{column}"))
            with m.If(if_needed(won.any())):
                m.d.sync += by_column[-1].eq(
                    one_of((won[n], bank.rdata) for n, bank in enumerate(banks))
                )
        if self._columns == 1:
            m.d.comb += port.data.eq(by_column[0])
            return
        first_column = later("column", port.addr[: self._column_bits], READ_LATENCY)
        for word in range(len(port.valid)):
            rotated = Array(by_column[word:] + by_column[:word])
            m.d.comb += port.data.word_select(word, WORD_BITS).eq(rotated[first_column])


def share_memory(
    m: Module, config: Config, users: Mapping[str, ReadPort | WritePort]
) -> BankedMemory:
    """Gives the users' ports, listed from the highest priority down, one memory."""
    signatures = {name: user.signature for name, user in users.items()}
    m.submodules.memory = memory = BankedMemory(config, signatures)
    for name, user in users.items():
        wiring.connect(m, user, memory.ports[name])
    return memory
