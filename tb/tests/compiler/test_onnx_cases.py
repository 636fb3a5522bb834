"""Each of the `onnx` package's cases matches, or is refused by name for a known reason."""

from tb.networks import onnx_cases

KNOWN = (
    *("integer arithmetic", "training mode", "its output is not", "a stack of weight matrices"),
    *("only whole powers", "'cubic'", "antialias", "tf_crop_and_resize", "holds bfloat16"),
    *("runtimes disagree", "beyond binary16", "the limit of", "must be a constant"),
)


def test_onnx_cases():
    refused = onnx_cases.refusals()
    assert {r: names for r, names in refused.items() if not any(k in r for k in KNOWN)} == {}
    assert len(onnx_cases.cases()) - sum(map(len, refused.values())) >= 420
