"""A small trained CNN, and 360 handwritten digits that it was not trained on. They are from
"Optical Recognition of Handwritten Digits" by E. Alpaydin and C. Kaynak (UCI, CC BY 4.0).
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

MODEL = Path(__file__).with_name("digits.onnx")
_DARKEST = 16


def held_out() -> tuple[NDArray[np.float32], NDArray[np.int64]]:
    """The digits, as [N, 1, 8, 8] in 0..1, and their labels."""
    with np.load(MODEL.with_suffix(".npz")) as stored:
        pixels = stored["pixels"][:, None] / _DARKEST
        return pixels.astype(np.float32), stored["labels"].astype(np.int64)
