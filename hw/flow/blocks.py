"""The blocks that can be generated, by name."""

from collections.abc import Callable
from pathlib import Path

from hw.esu import ESU
from hw.flow.verilog import sources
from hw.interfaces import Block
from hw.lanes import Lanes
from hw.scu import SCU
from sw_model.config import Config
from sw_model.errors import SyncompError
from sw_model.files import write_files

BLOCKS: dict[str, Callable[[Config], Block]] = {"scu": SCU, "esu": ESU, "lanes": Lanes}


def check_block(block: str) -> None:
    if block not in BLOCKS:
        raise SyncompError(f"there is no block {block!r}; choose from {', '.join(BLOCKS)}")


def block_sources(block: str, config: Config) -> dict[str, str]:
    check_block(block)
    return sources(BLOCKS[block](config), f"syncomp_{block}")


def write_verilog(block: str, folder: Path, config: Config) -> list[Path]:
    """Write module `syncomp_BLOCK` and `files.f` into `folder`."""
    files = block_sources(block, config)
    files["files.f"] = "".join(f"{name}\n" for name in files)
    write_files({folder / name: text for name, text in files.items()})
    return [folder / name for name in files]
