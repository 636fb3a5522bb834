"""The compiler. A front end builds the layer graph of `ir/`, the passes rework it, and the back end
makes an image of it. `driver.py` leads, and `pipeline.py` lists the passes.
"""

from sw_model.compiler.driver import compile_model
from sw_model.compiler.options import RESYNC

__all__ = ["RESYNC", "compile_model"]
