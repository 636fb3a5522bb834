"""The whole example network on a 2x2 mesh."""

import numpy as np

import sw_model
from hw.flow.simulate import Rtl
from syncomp.example import MODEL, held_out


def example_image():
    """Cores of 4 kB, so that the network has to be cut across the mesh."""
    return sw_model.compile_model(MODEL, mesh=(2, 2), core_kb=4)


def classify(simulator, count, progress):
    """A row for the table of `make sim`, and how many of the digits came out right."""
    image, (digits, labels) = example_image(), (array[:count] for array in held_out())
    golden = sw_model.run(image, digits)
    rtl = sw_model.run(image, digits, on=Rtl(simulator), progress=progress)
    expected, got = golden.outputs["logits"], rtl.outputs["logits"]
    row = {
        "what": f"outputs: whole network, {count} digits, {image.mesh[0]}x{image.mesh[1]} mesh",
        "compared": got.size,
        "mismatches": int((got.view(np.uint32) != expected.view(np.uint32)).sum()),
    }
    return row | rtl.counters, int((got.argmax(1) == labels).sum())
