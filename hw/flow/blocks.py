"""The blocks that can be generated, by name."""

from collections.abc import Callable, Collection
from pathlib import Path

from hw.core import Core
from hw.esu import ESU
from hw.flow.verilog import sources
from hw.host.port import HostPort
from hw.interfaces import Block
from hw.lanes import Lanes
from hw.router import Router
from hw.scu import SCU
from hw.top import Top
from sw_model.config import Config
from sw_model.errors import SyncompError
from sw_model.files import write_files

BLOCKS: dict[str, Callable[[Config], Block]] = {
    "scu": SCU,
    "esu": ESU,
    "lanes": Lanes,
    "core": Core,
    "router": lambda _: Router(),
    "host": HostPort,
    "top": Top,
}
SHIPPED = ("scu", "esu", "core", "top")  # whose ports are promised to stay


def check_block(block: str, choices: Collection[str] = BLOCKS) -> None:
    if block not in choices:
        raise SyncompError(f"there is no block {block!r}; choose from {', '.join(choices)}")


def block_sources(block: str, config: Config) -> dict[str, str]:
    check_block(block)
    return sources(BLOCKS[block](config), f"syncomp_{block}", config)


def write_verilog(block: str, folder: Path, config: Config) -> list[Path]:
    """Write module `syncomp_BLOCK` and `files.f` into `folder`."""
    check_block(block, SHIPPED)
    files = block_sources(block, config)
    files["files.f"] = "".join(f"{name}\n" for name in files)
    write_files({folder / name: text for name, text in files.items()})
    return [folder / name for name in files]
