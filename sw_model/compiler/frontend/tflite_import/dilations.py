"""Finding the dilated convolutions that TensorFlow writes as three operators."""

from collections import Counter
from dataclasses import replace

from sw_model.compiler.frontend.tflite_import.file import TfGraph, TfOperator

# A folded convolution has these inputs after its own three.
BLOCK, PADDINGS, CROPS = 3, 4, 5


def with_dilations_folded(graph: TfGraph) -> TfGraph:
    """SPACE_TO_BATCH_ND, a convolution and BATCH_TO_SPACE_ND become that convolution alone."""
    makers = {tensor: own for own in graph.operators for tensor in own.outputs}
    readers = Counter([*graph.outputs, *(t for own in graph.operators for t in own.inputs)])

    def only_source(operator: TfOperator | None, kinds: tuple[str, ...]) -> TfOperator | None:
        tensor = operator.inputs[0] if operator and operator.inputs else None
        maker = makers.get(tensor) if tensor and readers[tensor] == 1 else None
        return maker if maker and maker.kind in kinds else None

    def folded(last: TfOperator) -> TfOperator:
        convolution = only_source(last, ("CONV_2D", "DEPTHWISE_CONV_2D"))
        first = only_source(convolution, ("SPACE_TO_BATCH_ND",))
        if last.kind != "BATCH_TO_SPACE_ND" or convolution is None or first is None:
            return last
        source, block, paddings = first.inputs
        _, block_after, crops = last.inputs
        if not (block and block_after and block.data and block.data == block_after.data):
            return last
        weights, bias = [*convolution.inputs, None][1:3]
        inputs = [source, weights, bias, block, paddings, crops]
        return replace(convolution, inputs=inputs, outputs=last.outputs)

    return replace(graph, operators=[folded(operator) for operator in graph.operators])
