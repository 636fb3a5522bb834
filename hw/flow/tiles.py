"""Lets Verilator compile a tile once, however many the mesh has.

Compiled flat, a 12x12 mesh is 200 MB of C++. So the tile becomes a library, and a stand-in calls
it on every clock edge. That is exact, as no path crosses a tile without a flip-flop.
"""

from hw.rtl.lib.ports import Port, flat_ports
from hw.rtl.noc.tile import TILE, tile_signature
from sw_model.formats.config import Config


def _ports(config: Config) -> tuple[list[Port], list[Port]]:
    ports = list(flat_ports(tile_signature(config).create()))
    return [port for port in ports if port.is_input], [port for port in ports if not port.is_input]


def _width(ports: list[Port]) -> int:
    return sum(port.shape.width for port in ports)


def _names(ports: list[Port]) -> str:
    return ", ".join(port.name for port in ports)


def packed_tile(config: Config) -> str:
    """The real tile, with one vector of inputs and one of outputs."""
    ins, outs = _ports(config)
    wires = "".join(f"  wire [{port.shape.width - 1}:0] {port.name};\n" for port in ins + outs)
    return (
        f"module tile (input clk, input [{_width(ins)}:0] inputs, "
        f"output [{_width(outs) - 1}:0] outputs);\n  wire rst, test_enable = 0;\n{wires}"
        f"  assign {{rst, {_names(ins)}}} = inputs;\n  assign outputs = {{{_names(outs)}}};\n"
        f"  {TILE} unit (.*);\nendmodule\n"
    )


def stand_in(config: Config) -> str:
    ins, outs = _ports(config)
    ports = "".join(
        f",\n  {'input' if p.is_input else 'output'} [{p.shape.width - 1}:0] {p.name}"
        for p in ins + outs
    )
    ports += ",\n  input test_enable" * config.clock_gate
    outputs = f"bit [{_width(outs) - 1}:0]"
    return f"""module {TILE} (input clk, input rst{ports});
  import "DPI-C" function chandle load_tile();
  import "DPI-C" function void step_tile(
      input chandle tile, input bit [{_width(ins)}:0] inputs, output {outputs} outputs);
  chandle tile = load_tile();
  {outputs} coming, shown;
  always @(posedge clk) begin
    step_tile(tile, {{rst, {_names(ins)}}}, coming);
    shown <= coming;
  end
  assign {{{_names(outs)}}} = shown;
endmodule
"""
