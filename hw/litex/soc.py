"""Adding the core to a user's SoC."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import resources
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from hw.package import package_files
from sw_model.errors import SyncompError, require
from sw_model.files import write_files
from sw_model.formats.config import Config, MeshSize, features_without
from sw_model.formats.registers import REGISTER_ADDRESS_BITS

if TYPE_CHECKING:
    from litex.soc.integration.soc import SoC

NAME = "syncomp"  # of the CSRs, the interrupt and the registers' region, as the C expects


def add_to_litex(
    soc: SoC,
    folder: str | PathLike[str],
    *,
    mesh: MeshSize = (1, 1),
    core_kb: int = 64,
    lanes: int = 4,
    without: Sequence[str] = (),
) -> None:
    """Add the accelerator to a LiteX SoC. Its Verilog and its driver are written into `folder`."""
    require("litex", "litex")
    from litex.soc.integration.soc import SoCRegion

    from hw.litex.core import SyncompCore

    config = Config(core_kb, lanes, mesh=mesh, features=features_without(without))
    _check(soc)
    files, folder = package_files("top", config), Path(folder).absolute()
    for glue in resources.files("hw.litex").joinpath("templates").iterdir():
        files[glue.name] = glue.read_text()
    write_files({folder / name: text for name, text in files.items()})
    for name in files["files.f"].split():
        soc.platform.add_source(str(folder / name))

    core = SyncompCore()
    soc.add_module(name=NAME, module=core)
    region = SoCRegion(size=1 << REGISTER_ADDRESS_BITS, cached=False)
    soc.bus.add_slave(name=NAME, slave=core.registers, region=region)
    dma_bus = getattr(soc, "dma_bus", soc.bus)  # The first is coherent with the CPU's caches.
    dma_bus.add_master(name=f"{NAME}_reader", master=core.reader.bus)
    dma_bus.add_master(name=f"{NAME}_writer", master=core.writer.bus)
    base, size = next(iter(soc.cpu.io_regions.items()), (0, 0))
    soc.add_constant(f"{NAME}_uncached_base", base)
    soc.add_constant(f"{NAME}_uncached_size", size)
    if soc.irq.enabled:
        soc.irq.add(NAME, use_loc_if_exists=True)


def _check(soc: SoC) -> None:
    if not all(hasattr(soc, part) for part in ("bus", "cpu", "platform")):
        raise SyncompError(f"soc must be a LiteX SoC that has its CPU, not {type(soc).__name__}")
    if hasattr(soc, NAME):
        raise SyncompError("this SoC has an accelerator already; for more cores, widen its mesh")
    if soc.cpu.endianness != "little":
        raise SyncompError("the LiteX core needs a little-endian CPU")
    if soc.bus.address_width != 32:
        raise SyncompError("the LiteX core needs a bus with 32-bit addresses")
