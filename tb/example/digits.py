"""The handwritten digits that scikit-learn ships (Alpaydin and Kaynak, UCI repository)."""

from pathlib import Path

import numpy as np
from sklearn.datasets import load_digits

MODEL = Path(__file__).with_name("digits.onnx")
_TRAINING = 1437


def _all():
    digits = load_digits()
    return (digits.images[:, None] / 16).astype(np.float32), digits.target


def training():
    return tuple(array[:_TRAINING] for array in _all())


def held_out():
    """The last 360 digits, as [N, 1, 8, 8] in 0..1, and their labels."""
    return tuple(array[_TRAINING:] for array in _all())


if __name__ == "__main__":
    import sys

    Path(sys.argv[1]).parent.mkdir(parents=True, exist_ok=True)
    np.save(sys.argv[1], held_out()[0])
