"""The word layouts and the register map, for Verilog, SystemRDL and C."""

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

from hw.flow.verilog import NOTICE
from hw.package.text import render
from sw_model.formats import commands, registers, words
from sw_model.formats.layout import Word

WORDS: tuple[type[Word], ...] = (*words.WORDS, *commands.COMMANDS, registers.EndBody)


def _upper(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).upper()


def _constants() -> Iterator[tuple[str, int, str]]:
    """Name, value and comment."""
    choices = {}
    for word in WORDS:
        # A design that sizes its wires by `_BITS` must not get bits that it leaves undriven.
        released = sum(field.width for field in word.fields().values() if not field.is_added)
        yield f"{_upper(word.__name__)}_BITS", released, ""
        if released < word.width():
            yield f"{_upper(word.__name__)}_BITS_IN_ALL", word.width(), "with the added fields"
        for field in word.fields().values():
            name = f"{_upper(word.__name__)}_{field.name.upper()}"
            stored = "; signed" * field.signed + "; stored less one" * field.minus_one
            yield f"{name}_LSB", field.offset, field.doc + stored
            yield f"{name}_WIDTH", field.width, ""
            choices |= {
                (type(choice).__name__, choice.name): choice for choice in field.choices or ()
            }
    for (kind, name), value in choices.items():
        yield f"{_upper(kind)}_{name}", int(value), ""
    yield "END_MARK", commands.END_MARK, ""


def _header(mark: str, prefix: str, guard: str, *more: str) -> str:
    lines = [f"// Word layouts. {NOTICE}", f"{mark}ifndef {guard}", f"{mark}define {guard}"]
    for name, value, comment in _constants():
        lines += [""] * name.endswith("_BITS") + [f"// {comment}"] * bool(comment)
        lines.append(f"{mark}define {prefix}_{name} {value}")
    return "\n".join([*lines, *more, "", f"{mark}endif", ""])


def verilog_words(prefix: str) -> str:
    return _header("`", prefix.upper(), f"{prefix.upper()}_WORDS_VH")


def c_words() -> str:
    end = f"#define SYNCOMP_GUARDED_END {commands.guarded_end():#x}u"
    return _header("#", "SYNCOMP", "SYNCOMP_WORDS_H", "// With no tag, after no words.", end)


def register_files() -> dict[str, str]:
    """The same for every configuration, so these names take no prefix."""
    # These take a third of a second to load, which the other commands should not pay.
    from peakrdl_cheader.c_standards import CStandard
    from peakrdl_cheader.exporter import CHeaderExporter
    from systemrdl.compiler import RDLCompiler

    rdl = render(
        "registers.rdl", notice=NOTICE, registers=registers.REGISTERS, identity=registers.IDENTITY
    )
    with tempfile.TemporaryDirectory() as folder:
        source, header = Path(folder, "syncomp_regs.rdl"), Path(folder, "syncomp_regs.h")
        source.write_text(rdl)
        compiler = RDLCompiler()
        compiler.compile_file(str(source))
        CHeaderExporter().export(compiler.elaborate().top, str(header), std=CStandard.gnu99)
        # A compiler may reach a packed structure's members a byte at a time.
        aligned = header.read_text().replace("((__packed__))", "((__aligned__(4)))")
        return {source.name: rdl, header.name: aligned}
