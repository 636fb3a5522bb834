"""Running ONNX models with ONNX Runtime, which is the judge of what a model means.

It folds constants, runs an image's tail, and gives `syncomp check` its right answers. Importing
this file loads ONNX, so only what needs it does.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache

import numpy as np
import onnx
import onnxruntime
from onnx import helper, parser, version_converter

from sw_model.errors import SyncompError
from sw_model.onnx_products import with_exact_products

STANDARD_DOMAINS = ("", "ai.onnx")
MAX_CAPPED_BYTES = 1 << 31
_OLDEST_OPSET = 7  # that ONNX Runtime has every operator of


class RuntimeFailure(SyncompError):
    """ONNX Runtime cannot load a model, or cannot run it on these inputs."""


class Session:
    """A loaded model. If it is `capped`, its tensors can never take over MAX_CAPPED_BYTES."""

    def __init__(self, model: onnx.ModelProto, capped: bool = False) -> None:
        self.outputs = [output.name for output in model.graph.output]
        try:
            self._session = _load(model, capped)
        except Exception as error:  # Each of ONNX Runtime's errors derives straight from this.
            raise RuntimeFailure(_reason(error)) from error

    def run(self, inputs: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Return the outputs by name. A sequence, which is no array, is left out."""
        feeds = {name: np.asarray(array, order="C") for name, array in inputs.items()}
        try:
            results = self._session.run(self.outputs, feeds)
        except Exception as error:
            raise RuntimeFailure(_reason(error)) from error
        # The copies let the session reuse its memory.
        pairs = zip(self.outputs, results, strict=True)
        return {name: array.copy() for name, array in pairs if isinstance(array, np.ndarray)}


def model_of(graph: onnx.GraphProto, opset: int) -> onnx.ModelProto:
    """Wrap a graph of standard operators."""
    opsets = [helper.make_opsetid("", opset)]
    oldest_format = max(helper.find_min_ir_version_for(opsets), onnx.IR_VERSION_2019_1_22)
    return helper.make_model(graph, opset_imports=opsets, ir_version=oldest_format)


def opset_of(model: onnx.ModelProto) -> int:
    versions = (entry.version for entry in model.opset_import if entry.domain in STANDARD_DOMAINS)
    return max(versions, default=0)


def in_runnable_opset(model: onnx.ModelProto) -> onnx.ModelProto:
    """Restate a model whose opset or file format ONNX Runtime is too old or too new for."""
    opset = opset_of(model)
    wanted = min(max(opset, _OLDEST_OPSET), _newest_opset())
    newest_format = model_of(onnx.GraphProto(), _newest_opset()).ir_version
    if wanted == opset and model.ir_version <= newest_format:
        return model
    result = onnx.ModelProto()
    result.CopyFrom(model)
    result.ir_version = min(model.ir_version, newest_format)
    if any(_differs(node, opset, wanted) for node in all_nodes(model.graph.node)):
        try:
            return version_converter.convert_version(result, wanted)
        except Exception as error:
            raise RuntimeFailure(
                f"ONNX Runtime has no opset {opset}; export the model with opset {wanted}"
            ) from error
    for entry in result.opset_import:
        if entry.domain in STANDARD_DOMAINS:
            entry.version = wanted
    return result


def inputs_to_feed(graph: onnx.GraphProto) -> list[onnx.ValueInfoProto]:
    """Old exporters list the weights among a graph's inputs too."""
    stored = {tensor.name for tensor in graph.initializer}
    return [value for value in graph.input if value.name not in stored]


def opened_up(model: onnx.ModelProto, wanted: Collection[str] = ()) -> onnx.ModelProto:
    """Add the wanted tensors to the outputs. Drop the shapes, which --input-shape may overrule."""
    result = onnx.ModelProto()
    result.CopyFrom(model)
    graph = result.graph
    del graph.value_info[:]
    for value in (*inputs_to_feed(graph), *graph.output):
        if value.type.HasField("tensor_type"):
            value.type.tensor_type.ClearField("shape")
    computed = {name for node in graph.node for name in node.output}
    further = computed.intersection(wanted) - {output.name for output in graph.output}
    graph.output.extend(onnx.ValueInfoProto(name=name) for name in sorted(further))
    return result


def subgraphs(node: onnx.NodeProto) -> Iterator[onnx.GraphProto]:
    for attribute in node.attribute:
        if attribute.HasField("g"):
            yield attribute.g
        yield from attribute.graphs


def all_nodes(nodes: Iterable[onnx.NodeProto]) -> Iterator[onnx.NodeProto]:
    """Yield the nodes, and those in their branches."""
    for node in nodes:
        yield node
        for graph in subgraphs(node):
            yield from all_nodes(graph.node)


def _differs(node: onnx.NodeProto, opset: int, other_opset: int) -> bool:
    """Tell whether the node's operator was revised between the two opsets."""
    op = node.op_type
    if node.domain not in STANDARD_DOMAINS or not onnx.defs.has(op, opset):
        return False
    since = onnx.defs.get_schema(op, opset).since_version
    return since > other_opset or onnx.defs.get_schema(op, other_opset).since_version != since


@cache
def _newest_opset() -> int:
    """ONNX Runtime does not say which that is, and accepts an opset before it has its operators.

    So this tries those that nearly every opset revises.
    """
    graph = parser.parse_graph(
        """trial (float[1] x, float s, int64[1] n, int64[2] p) => (float[1] y) {
            q = QuantizeLinear(x, s)
            d = DequantizeLinear(q, s)
            c = Cast<to = 1>(d)
            r = Reshape(c, n)
            t = Transpose(r)
            y = Pad(t, p)
        }"""
    )
    for opset in range(onnx.defs.onnx_opset_version(), _OLDEST_OPSET, -1):
        with suppress(RuntimeFailure):
            Session(model_of(graph, opset))
            return opset
    return _OLDEST_OPSET


def _load(model: onnx.ModelProto, capped: bool) -> onnxruntime.InferenceSession:
    options = onnxruntime.SessionOptions()
    options.log_severity_level = 4
    # One thread and no rewriting give the same bits on every run.
    options.intra_op_num_threads = 1
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    options.enable_cpu_mem_arena = capped
    if capped:
        _register_capped_arena()
        options.add_session_config_entry("session.use_env_allocators", "1")
    return onnxruntime.InferenceSession(
        with_exact_products(model).SerializeToString(), options, providers=["CPUExecutionProvider"]
    )


@cache
def _register_capped_arena() -> None:
    kind = onnxruntime.OrtAllocatorType.ORT_ARENA_ALLOCATOR
    memory = onnxruntime.OrtMemoryInfo("Cpu", kind, 0, onnxruntime.OrtMemType.DEFAULT)
    grow_as_asked, default = 1, -1
    arena = onnxruntime.OrtArenaCfg(MAX_CAPPED_BYTES, grow_as_asked, default, default)
    onnxruntime.create_and_register_allocator(memory, arena)


def _reason(error: Exception) -> str:
    """Drop the status codes, and the places in ONNX Runtime's own source."""
    text = " ".join(str(error).split())
    text = re.sub(r"\[ONNXRuntimeError\] : \d+ : \w+ : ", "", text)
    text = re.sub(r"\S+\.(cc|h):\d+ [^()]*\(.*?\)( const)?( \[with .*?\])? ?", "", text)
    node = r"Non-zero status code returned while running (\w+) node. Name:'(.*?)' Status Message:"
    text = (
        re.sub(node, r"node '\2' (\1):", text)
        .replace("node '' ", "")
        .replace(" node with name ''", "")
    )
    too_much = r"Available memory of \d+ is smaller than requested bytes of \d+"
    return re.sub(too_much, f"it needs more than the limit of {MAX_CAPPED_BYTES:,} bytes", text)
