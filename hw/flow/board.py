"""A simulated board: several chips with `edges`, their clocks, and the wires between them."""

from hw.flow.blocks import ports_of
from hw.flow.verilog import filled_template, heading
from hw.rtl.edges.edges import bridges_on, pin_members
from hw.rtl.edges.receiver import wires_layout
from hw.rtl.lib.ports import Port, reset_name
from hw.rtl.noc.router import STEPS
from sw_model.formats.config import Config, MeshSize

BOARD = "syncomp_board"
TICKS = 8  # of the board's time, in a cycle of the host's clock


def host_ports(config: Config) -> list[Port]:
    """Those of `top` that a board has too."""
    pins = pin_members(config)
    return [port for port in ports_of("top", config) if port.member not in pins]


def board_verilog(config: Config, chips: MeshSize) -> str:
    return heading(config) + filled_template(
        "board.v",
        columns=chips[0],
        rows=chips[1],
        ticks=TICKS,
        edge_bits=config.edge_bits,
        reset=reset_name(config),
        host_ports=host_ports(config),
        sides={side: bridges_on(config, side) for side in STEPS},
        single_wires=[name for name in wires_layout(config.edge_bits).members if name != "data"],
    )
