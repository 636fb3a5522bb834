"""Proves our Verilog equal to the netlist that Amaranth's own back end makes of the same source."""

import json
import re

from amaranth import ClockDomain, ClockSignal, Fragment, Module, ResetSignal
from amaranth.back import rtlil
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hw.flow.tools import write_sources, yosys
from hw.flow.verilog import to_verilog
from hw.rtl.lib.ports import flat_ports, reset_name
from hw.rtl.noc.tile import TILE, tile_signature

# No real memory is needed, only something that shows a difference at any of its inputs.
_SRAM = """
module syncomp_sram #(parameter DEPTH = 1, ADDR_BITS = 1) (
    input clk, input en, input [3:0] we, input [ADDR_BITS-1:0] addr, input [63:0] wdata,
    output reg [63:0] rdata);
  always @(posedge clk) if (en) rdata <= wdata ^ {we, addr} ^ DEPTH;
endmodule
"""
# Yosys fails on a memory of no bits, which a bridge's queue of credits has.
_EMPTY_MEMORY = re.compile(
    r"  memory width 0 .*\n|  cell \$mem.*\n(?:    .*\n)*?    .*WIDTH 0\n(?:    .*\n)*  end\n"
)
# Every register starts at zero in both. ABC then finds those that stay equal, by induction.
_SCRIPT = """
read_verilog stand_ins.v
read_rtlil theirs.il
read_verilog ours.v
hierarchy -check
proc -norom
memory_collect
memory_map
miter -equiv -flatten theirs ours both
hierarchy -top both
flatten
delete t:$scopeinfo
async2sync
setundef -zero -init
opt_clean
wreduce
techmap
opt_expr
dffunmap
abc -dff -g AND -script +strash;ifraig;scorr;ifraig;strash;map
opt -full
write_json both.json
"""


def _tile(config):
    """Likewise a stand-in for the tiles of a mesh: every output depends on an input."""
    ports = list(flat_ports(tile_signature(config).create()))
    ins, outs = (", ".join(p.name for p in ports if p.is_input == way) for way in (True, False))
    declared = (
        f"{'input' if p.is_input else 'output reg'} [{p.shape.width - 1}:0] {p.name}" for p in ports
    )
    return f"""module {TILE} (input clk, input {reset_name(config)}, {", ".join(declared)});
      always @(posedge clk) {{{outs}}} <= {{2{{{reset_name(config)}, {ins}}}}};
    endmodule"""


def _give_resets(fragment):
    for signal in (
        fragment.statements["sync"]._lhs_signals() if "sync" in fragment.statements else ()
    ):
        signal._reset_less = False
    for inner, _, _ in fragment.subfragments:
        _give_resets(inner)


class Flattened(wiring.Component):
    """Gives a component the ports that our Verilog has. It adds no logic."""

    def __init__(self, inner, config):
        self._inner, self._config, self._ports = inner, config, list(flat_ports(inner))
        members = {
            p.name: (In if p.is_input else Out)(p.shape) for p in self._ports if p.shape.width
        }
        super().__init__({"clk": In(1), reset_name(config): In(1)} | members)

    def elaborate(self, platform):
        m = Module()
        m.domains.sync = ClockDomain(async_reset=self._config.async_reset)
        reset = getattr(self, reset_name(self._config))
        m.d.comb += ClockSignal().eq(self.clk)
        m.d.comb += ResetSignal().eq(~reset if self._config.async_reset else reset)
        m.submodules.unit = unit = Fragment.get(self._inner, platform)
        if self._config.reset_data:
            _give_resets(unit)
        for port in (port for port in self._ports if port.shape.width):
            outer = getattr(self, port.name)
            m.d.comb += port.inner.eq(outer) if port.is_input else outer.eq(port.inner)
        return m


def are_equal(make, config, folder, edit=lambda text: text):
    """Whether no output of `make()` can ever differ. `edit` plants a fault in our Verilog."""
    theirs = rtlil.convert(Flattened(make(), config), name="theirs", emit_src=False)
    theirs = _EMPTY_MEMORY.sub("", theirs)
    files = {
        "stand_ins.v": _SRAM + _tile(config),
        "theirs.il": re.sub(r"(?m)^ *attribute \\(init|top) .*\n", "", theirs),
        "ours.v": edit(to_verilog(make(), "ours", config)),
    }
    write_sources(files, folder)
    yosys(_SCRIPT, folder)
    ports = json.loads((folder / "both.json").read_text())["modules"]["both"]["ports"]
    return ports["trigger"]["bits"] == ["0"]
