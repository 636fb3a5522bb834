"""The one kind of memory in the design."""

from amaranth import ClockSignal, Instance, Module, Signal, Value

from sw_model.formats.layout import WORD_BITS


def sram(
    m: Module, name: str, depth: int, *, en: Value, we: Value, addr: Value, wdata: Value
) -> Value:
    """Instantiates one `syncomp_sram` and returns its read data."""
    address_bits = max(1, (depth - 1).bit_length())
    address = Signal(address_bits, name=f"{name}_addr")
    rdata = Signal(WORD_BITS, name=f"{name}_rdata")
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
