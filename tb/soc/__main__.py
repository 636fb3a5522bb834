"""`make soc`."""

import sys

from sw_model.errors import SyncompError
from tb.soc import classify

if __name__ == "__main__":
    print("Building the firmware and the SoC.", flush=True)
    try:
        (printed,), expected = classify()
    except SyncompError as error:
        sys.exit(f"error: {error}")
    print("\n".join(printed))
    if printed != expected:
        sys.exit("error: the golden model and the label give\n" + "\n".join(expected))
    print("The logits equal the golden model's, and the digit is right.")
