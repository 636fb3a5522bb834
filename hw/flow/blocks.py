"""The blocks that can be generated, by name."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache

from amaranth.lib import wiring

from hw.flow.processes import process_named
from hw.flow.verilog import sources
from hw.rtl.core import Core
from hw.rtl.edges.edges import Edges
from hw.rtl.esu.esu import ESU
from hw.rtl.host.port import HostPort
from hw.rtl.lanes.lanes import Lanes
from hw.rtl.lib.clocks import TEST_ENABLE
from hw.rtl.lib.ports import Port, flat_ports
from hw.rtl.noc.router import Router
from hw.rtl.scu import SCU
from hw.rtl.top import Top
from sw_model.errors import SyncompError
from sw_model.formats.config import Config

BLOCKS: dict[str, Callable[[Config], wiring.Component]] = {
    "scu": SCU,
    "esu": ESU,
    "lanes": Lanes,
    "core": Core,
    "router": lambda _: Router(),
    "host": HostPort,
    "edges": Edges,
    "top": Top,
}
SHIPPED = ("scu", "esu", "core", "top")  # whose ports are promised to stay
WITH_SRAM = ("core", "host", "top")


def check_block(block: str, choices: Collection[str] = BLOCKS) -> None:
    if block not in choices:
        raise SyncompError(f"there is no block {block!r}; choose from {', '.join(choices)}")


def settled(block: str, config: Config) -> Config:
    """With the process's default for `macro_words`, and the block's for `reset_data`.

    A gate netlist's simulation can spread the X of a register that no one reads. The SCU and the
    ESU are meant to be small, so only they take that risk unasked.
    """
    if config.sram is not None:
        sizes = process_named(config.sram).sizes_up_to(config.macro_words)
        config = replace(config, macro_words=sizes[-1])
    if config.reset_data is not None:
        return config
    return replace(config, reset_data=block not in ("scu", "esu"))


def without_asic_options(config: Config) -> Config:
    return replace(config, clock_gate=False, sram=None, macro_words=None)


@cache
def _generated(block: str, config: Config) -> tuple[dict[str, str], wiring.Signature]:
    check_block(block)
    component = BLOCKS[block](config)
    return sources(component, f"syncomp_{block}", settled(block, config)), component.signature


def block_sources(block: str, config: Config) -> dict[str, str]:
    return dict(_generated(block, config)[0])


def signature_of(block: str, config: Config) -> wiring.Signature:
    return _generated(block, config)[1]


def ports_of(block: str, config: Config) -> list[Port]:
    """All but the clock and the reset."""
    test_enable = Port(TEST_ENABLE.name, True, TEST_ENABLE.shape(), TEST_ENABLE, "")
    return [*[test_enable] * config.clock_gate, *flat_ports(signature_of(block, config).create())]
