"""An image as C source for the driver, and as `$readmemh` text."""

import re
from collections.abc import Iterable, Iterator
from math import prod
from typing import NamedTuple

import numpy as np

from sw_model.formats.numbers import Ints
from sw_model.formats.words import QUAD
from sw_model.image import Image
from sw_model.image.descriptors import needed_features
from sw_model.image.model_side import READING_STEPS
from sw_model.image.places import gather
from sw_model.image.streams import clear_stream, frame_segments, load_stream


def c_identifier(stem: str) -> str:
    """The name of the image in a file of this stem."""
    name = re.sub(r"[^A-Za-z0-9]+", "_", stem).strip("_")
    return f"{name}_image" if name[:1].isalpha() and name != "syncomp" else f"model_{name}_image"


def _c_string(text: str) -> str:
    data = text.encode(errors="replace")
    plain = re.sub(rb"[^\w .,/:-]", lambda found: b"\\%03o" % found[0][0], data)
    return f'"{plain.decode()}"'


def _c_array(kind: str, name: str, items: Iterable[object], per_line: int) -> str:
    # C has no empty arrays.
    texts = [f"{item}," for item in items] or ["0"]
    lines = (" ".join(texts[n : n + per_line]) for n in range(0, len(texts), per_line))
    return f"static const {kind} {name}[] = {{\n  " + "\n  ".join(lines) + "\n};\n"


class _Listed(NamedTuple):
    """A tensor's places among the chip's results, and the host's operators that it still needs."""

    name: str
    places: Ints
    left: str


def _chip_outputs(image: Image) -> list[_Listed]:
    """The model's outputs. One that only the tail can give has no places."""
    places, operators = np.arange(image.results), np.full(image.results, "", object)
    found = {}
    for step in image.host:
        index = step.index.ravel()
        own, applied = gather(places + 1, index) - 1, np.where(index < 0, "", operators[index])
        if step.op in ("Output", "Preview"):
            chains = ", ".join(sorted({chain.strip() for chain in applied} - {""}))
            found[step.name] = _Listed(step.name, own, step.operators or chains)
        elif step.op not in READING_STEPS:
            places = np.concatenate([places, own])
            operators = np.concatenate([operators, applied + f" {step.op}"])
    if image.tail is None:
        return list(found.values())
    return [found.get(n, _Listed(n, np.zeros(0, int), "tail")) for n in image.tail.outputs]


def _index_arrays(prefix: str, tensors: list[_Listed]) -> Iterator[str]:
    for number, tensor in enumerate(tensors):
        yield _c_array("int32_t", f"{prefix}{number}", tensor.places.tolist(), 12)


def _entries(prefix: str, tensors: list[_Listed]) -> Iterator[str]:
    for number, (name, index, left) in enumerate(tensors):
        yield f"{{{_c_string(name)}, {_c_string(left)}, {len(index)}, {prefix}{number}}}"


def _tail_inputs(image: Image, name: str) -> list[str]:
    """They stand beside the image, and not in it, so that any release's driver takes the file."""
    tensors = [_Listed(s.name, s.index.ravel(), "") for s in image.host if s.op == "Tail"]
    if not tensors:
        return []
    listing = f"const syncomp_output {name}_tail_inputs[{len(tensors)}]"
    count = f"const uint32_t {name}_tail_input_count"
    return [
        *_index_arrays("tail_input", tensors),
        f"extern {listing};\n{listing} = {{",
        *(f"  {entry}," for entry in _entries("tail_input", tensors)),
        f"}};\nextern {count};\n{count} = {len(tensors)};\n",
    ]


def c_source(image: Image, name: str) -> str:
    load, segments = load_stream(image), list(frame_segments(image))
    outputs = _chip_outputs(image)
    commands = (word for words, _ in segments for word in words.tolist())
    stream_words = sum(len(words) + len(index) // QUAD for words, index in segments)
    inputs = (f"{{{prod(tensor.shape)}, {tensor.threshold}}}" for tensor in image.inputs)
    arrays = {
        "inputs": ("syncomp_input", inputs, 4),
        "load": ("uint64_t", (f"{word:#018x}u" for word in load.tolist()), 4),
        "commands": ("uint64_t", (f"{word:#018x}u" for word in commands), 4),
        "segments": ("syncomp_segment", (f"{{{len(w)}, {len(i)}}}" for w, i in segments), 8),
        "input_index": ("int32_t", (n for _, index in segments for n in index.tolist()), 12),
        "windows": (
            "syncomp_window",
            (f"{{{w.first}, {w.plane}, {w.row}}}" for w in image.windows),
            4,
        ),
        "outputs": ("syncomp_output", _entries("output", outputs), 1),
    }
    fields = {
        **dict(columns=image.mesh[0], rows=image.mesh[1], core_kb=image.needed_kb),
        "features": int(needed_features(image)),
        "input_count": sum(prod(tensor.shape) for tensor in image.inputs),
        **dict(result_count=image.results, output_count=len(outputs)),
        **dict(load_count=len(load), clear_count=len(clear_stream(image))),
        **dict(segment_count=len(segments), window_count=len(image.windows)),
        **dict(is_video=int(image.time == "video"), resync=image.resync),
        **{key: key for key in arrays},
    }
    parts = [
        f"/* Generated by syncomp. To use it: extern const syncomp_image {name}; */",
        f"/* For DMA, a frame takes {stream_words} words, and its replies {image.results + 1}. */",
        '#include "syncomp.h"\n',
        *_index_arrays("output", outputs),
        *_tail_inputs(image, name),
        *(_c_array(kind, key, items, count) for key, (kind, items, count) in arrays.items()),
        f"extern const syncomp_image {name};\nconst syncomp_image {name} = {{",
        *(f"  .{key} = {value}," for key, value in fields.items()),
    ]
    return "\n".join(parts) + "\n};\n"


def readmemh_text(image: Image) -> str:
    """Words for `s_axis`: those that load the image, then one frame with all its inputs zero."""
    load, frame = [f"{word:016x}" for word in load_stream(image).tolist()], []
    for words, index in frame_segments(image):
        frame += [f"{word:016x}" for word in words.tolist()]
        for quad in index.reshape(-1, QUAD)[:, ::-1].tolist():
            frame.append(f"{0:016x} // inputs " + " ".join(str(n) if n >= 0 else "-" for n in quad))
    meaning = " Each input is its change since it was last sent." * (image.time == "video")
    lines = [f"// {len(load)} words load the image.", *load]
    return "\n".join([*lines, f"// {len(frame)} words run a frame.{meaning}", *frame, ""])
