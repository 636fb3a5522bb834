"""The core's unified memory: single-port SRAMs, interleaved on the low address bits."""

from typing import Any, NamedTuple

from amaranth import Array, Cat, ClockSignal, Const, Instance, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.interfaces import Block, any_of, one_of, register, words_of
from sw_model.formats.config import Config
from sw_model.formats.layout import WORD_BITS
from sw_model.formats.words import ADDRESS_BITS, QUAD

BANKS_PER_COLUMN = 8
WRITE_BUSES = 2  # in a column; a multiplexer for each bank would cost a thousand gates more


def sram(m: Module, name: str, depth: int, *, en: Any, we: Any, addr: Any, wdata: Any) -> Value:
    """Instantiate one `syncomp_sram` and return its read data."""
    address_bits = max(1, (depth - 1).bit_length())
    address, rdata = Signal(address_bits, name=f"{name}_addr"), Signal(64, name=f"{name}_rdata")
    m.d.comb += address.eq(addr)
    m.submodules[name] = Instance(
        "syncomp_sram",
        p_DEPTH=depth,
        p_ADDR_BITS=address_bits,
        i_clk=ClockSignal(),
        i_en=en,
        i_we=we,
        i_addr=address,
        i_wdata=wdata,
        o_rdata=rdata,
    )
    return rdata


class _Request(NamedTuple):
    """What one port asks of one column."""

    active: Any
    bank: Any
    row: Any
    mask: Any  # None for a read
    data: Any

    @property
    def bus(self) -> Any:
        return self.bank[: (WRITE_BUSES - 1).bit_length()]

    def clashes(self, other: "_Request") -> Value:
        both_write = self.mask is not None and other.mask is not None
        same = self.bus == other.bus if both_write else self.bank == other.bank
        return self.active & other.active & same


class BankedMemory(Block):
    """Shares the banks among `ports`, which are listed from the highest priority down.

    A word lies in column `address % beat_words`, and each column has 8 banks. A request is
    granted unless one of higher priority asks for any of the same banks, or write buses.
    Ports: those given, and `out_of_range`, which pulses after a request beyond the last word.
    Latency: 1 cycle. Throughput: one word a bank a cycle.
    """

    def __init__(self, config: Config, ports: dict[str, wiring.Signature]) -> None:
        self._config, self._names = config, list(ports)
        super().__init__(
            {name: In(port) for name, port in ports.items()} | {"out_of_range": Out(1)}
        )

    def _request(self, m: Module, name: str, column: int) -> _Request:
        port, columns = getattr(self, name), self._config.beat_words
        low = (columns - 1).bit_length()
        writes = hasattr(port, "mask")
        wanted = words_of(port.mask) if writes else port.valid
        active = Signal(name=f"{name}_column{column}")
        line = Signal(ADDRESS_BITS - low, name=f"{name}_line{column}")
        if len(wanted) == 1:
            word: Any = 0
            m.d.comb += [active.eq(wanted & (port.addr[:low] == column)), line.eq(port.addr[low:])]
        else:
            word = (column - port.addr[:low])[:low]
            wraps = port.addr[:low] > column if column < columns - 1 else 0
            m.d.comb += [
                active.eq(any_of(bit & (word == n) for n, bit in enumerate(wanted))),
                line.eq(port.addr[low:] + wraps),
            ]
        mask = port.mask.word_select(word, QUAD) if writes else None
        data = port.data.word_select(word, WORD_BITS) if writes else None
        bank_bits = (BANKS_PER_COLUMN - 1).bit_length()
        return _Request(active, line[:bank_bits], line[bank_bits:], mask, data)

    def _column(self, m: Module, column: int, requests: list[_Request]) -> list[Value]:
        """Build a column's banks and return their read data."""
        depth = self._config.words // self._config.beat_words // BANKS_PER_COLUMN
        writers = [(n, r) for n, r in enumerate(requests) if r.mask is not None]
        buses = []
        for bus in range(WRITE_BUSES):
            buses.append(Signal(WORD_BITS, name=f"column{column}_wdata{bus}"))
            data = writers[-1][1].data
            for _, request in reversed(writers[:-1]):
                data = Mux(request.active & (request.bus == bus), request.data, data)
            m.d.comb += buses[-1].eq(data)
        outputs = []
        for bank in range(BANKS_PER_COLUMN):
            asks = Signal(len(requests), name=f"column{column}_bank{bank}_asks")
            m.d.comb += asks.eq(Cat(r.active & (r.bank == bank) for r in requests))
            for rank, (n, request) in enumerate(writers):
                with m.If(any_of(request.clashes(other) for _, other in writers[:rank])):
                    m.d.comb += asks[n].eq(0)
            wins = [asks[n] & ~any_of(asks[:n]) for n in range(len(requests))]
            outputs.append(
                sram(
                    m,
                    f"column{column}_bank{bank}",
                    depth,
                    en=asks.any(),
                    we=one_of([(wins[n], r.mask) for n, r in writers]),
                    addr=one_of([(win, r.row) for win, r in zip(wins, requests, strict=True)]),
                    wdata=buses[bank % WRITE_BUSES],
                )
            )
        return outputs

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        columns = self._config.beat_words
        low = (columns - 1).bit_length()
        requests = [[self._request(m, name, c) for name in self._names] for c in range(columns)]
        outputs = [self._column(m, c, requests[c]) for c in range(columns)]

        beyond = []
        for index, name in enumerate(self._names):
            port, own = getattr(self, name), [column[index] for column in requests]
            if hasattr(port, "ready"):
                clashes = any_of(
                    mine.clashes(other)
                    for mine, column in zip(own, requests, strict=True)
                    for other in column[:index]
                )
                m.d.comb += port.ready.eq(~clashes)
            beyond.append(any_of(r.active for r in own) & (port.addr >= self._config.words))
            if hasattr(port, "mask"):
                continue
            by_column = []
            for column, request in enumerate(own):
                bank = register(len(request.bank), f"{name}_bank{column}")
                m.d.sync += bank.eq(request.bank)
                by_column.append(one_of([(bank == n, d) for n, d in enumerate(outputs[column])]))
            first = register(low, f"{name}_first_column") if low else Const(0)
            if low:
                m.d.sync += first.eq(port.addr)
            for word in range(len(port.valid)):
                rotated = Array(by_column[word:] + by_column[:word])
                m.d.comb += port.data.word_select(word, WORD_BITS).eq(rotated[first])
        m.d.sync += self.out_of_range.eq(any_of(beyond))
        return m


def share_port(m: Module, port: Any, users: list[Any]) -> None:
    """Let rare readers, listed from the highest priority down, share one read port."""
    address = users[-1].addr
    for user in reversed(users[:-1]):
        address = Mux(user.valid, user.addr, address)
    m.d.comb += [port.valid.eq(any_of(user.valid for user in users)), port.addr.eq(address)]
    for n, user in enumerate(users):
        outranked = any_of(other.valid for other in users[:n])
        m.d.comb += [user.ready.eq(port.ready & ~outranked), user.data.eq(port.data)]


def share_memory(m: Module, config: Config, users: dict[str, Any]) -> BankedMemory:
    """Give the users' ports, listed from the highest priority down, one memory."""
    ports = {name: user.signature for name, user in users.items()}
    m.submodules.memory = memory = BankedMemory(config, ports)
    for name, user in users.items():
        wiring.connect(m, user, getattr(memory, name))
    return memory
