"""The public models, with real inputs in each one's layout."""

import numpy as np

import sw_model
from tb.networks.tflite_models import litert_outputs
from tb.support.reference import data_file, onnx_runtime, relative_error

NAMES = ("mnist", "resnet8", "vww", "pilotnet", "ultraface", "fastestdet")
CLASSIFIERS = NAMES[:3]
DETECTORS = NAMES[4:]


def model_file(name):
    return data_file(f"{'detectors' if name == 'fastestdet' else name}/{name}.onnx")


def video(clip, height, width, rows=slice(None)):
    """A clip as [frames, 3, height, width] in 0..255, resized by nearest neighbour."""
    frames = np.load(data_file(f"video/{clip}.npz"))["frames"][:, rows]
    y = np.arange(height) * frames.shape[1] // height
    x = np.arange(width) * frames.shape[2] // width
    return frames[:, y][:, :, x].transpose(0, 3, 1, 2).astype(np.float32)


def pilotnet_clip(clip):
    """Of the dashcam's picture, only the road."""
    return video(clip, 68, 264, slice(56, 106) if "dashcam" in clip else slice(None)) / 255


def after_first_frame(frames, sigma_delta, **options):
    """PilotNet's outputs and counters, without those of the first frame."""
    calibrate = None if sigma_delta is None else frames[:1]
    image = sw_model.compile_model(
        model_file("pilotnet"), sigma_delta=sigma_delta, calibrate=calibrate
    )
    first, whole = (sw_model.run(image, own, **options) for own in (frames[:1], frames))
    counters = {name: count - first.counters[name] for name, count in whole.counters.items()}
    outputs = {name: array[1:] for name, array in whole.outputs.items()}
    return sw_model.Result(outputs, counters, whole.overflow)


def samples(name):
    if name == "mnist":
        return np.load(data_file("mnist/mnist_test_1000.npz"))["x"][:, None] / np.float32(255)
    if name == "resnet8":
        return np.load(data_file("resnet8/cifar10_test_200.npz"))["x"].astype(np.float32)
    if name == "vww":
        return video("fixed_camera_32", 96, 96).transpose(0, 2, 3, 1)[::4] / 255
    if name == "pilotnet":
        return pilotnet_clip("dashcam_60")[::8]
    if name == "fastestdet":
        return video("fixed_camera_32", 352, 352)[::16, ::-1] / 255
    return (video("fixed_camera_32", 240, 320)[::16] - 127) / 128


def calibration_and_test_samples(name):
    """UltraFace is calibrated on the first half of one clip, and tested on the rest and another."""
    if name == "resnet8":
        return samples(name)[:32], samples(name)[100:]
    clips = [(video(clip, 240, 320) - 127) / 128 for clip in ("fixed_camera_32", "dashcam_60")]
    return clips[0][:16:4], np.concatenate([clips[0][19::4], clips[1][::15]])


def float_outputs(model, input_name, inputs):
    """ONNX Runtime's outputs, one sample at a time."""
    session = onnx_runtime(model)
    runs = [session({input_name: sample[None]}) for sample in inputs]
    return {name: np.concatenate([run[name] for run in runs]) for name in runs[0]}


def compare(name, weights="int8", count=None):
    """The image, its outputs on the golden model, and ONNX Runtime's."""
    image = sw_model.compile_model(model_file(name), weights=weights)
    inputs = samples(name)[:count]
    result = sw_model.run(image, inputs)
    assert not result.overflow
    return image, result.outputs, float_outputs(model_file(name), image.inputs[0].name, inputs)


def worst_error(image, model, inputs):
    got = sw_model.run(image, inputs).outputs
    expected = float_outputs(model, image.inputs[0].name, inputs)
    return max(relative_error(got[name], expected[name]) for name in got)


def agreement(got, expected):
    """The share of samples with the same top class."""
    ((name, scores),) = got.items()
    return float((scores.argmax(1) == expected[name].argmax(1)).mean())


def tflite_agreement(name):
    """The number of samples, the share with LiteRT's top-1, and the relative error."""
    path, inputs = data_file(f"tflite/{name}.tflite"), samples(name)
    if name == "vww":
        clips = [video(clip, 96, 96) for clip in ("fixed_camera_32", "dashcam_60")]
        inputs = np.concatenate(clips).transpose(0, 2, 3, 1) / 255
    (got,) = sw_model.run(sw_model.compile_model(path), inputs).outputs.values()
    (expected,) = litert_outputs(path.read_bytes(), inputs)
    return len(inputs), (got.argmax(1) == expected.argmax(1)).mean(), relative_error(got, expected)
