"""Which part of a view's gain and offset the layer that reads it takes into its weights.

Only what costs no accuracy is folded. An offset never is: the weights' rounding errors would then
be multiplied by the whole of x, and not by the far smaller x - mean.
"""

import numpy as np

from sw_model.compiler.frontend.edges import channel_gain
from sw_model.compiler.frontend.elementwise import centred, plain
from sw_model.compiler.frontend.views import NOTHING, Neurons, View

# Weights that are rounded together lose a bit for each factor of 2 between their gains.
_WIDEST_SPREAD = 2


def foldable_maps(neurons: Neurons, name: str, view: View, mixes_channels: bool) -> View:
    """Return a [C, H, W] view with no offset, and a gain for each channel that can be folded.

    If the reader `mixes_channels`, it rounds the weights of several together.
    """
    if view.compact_offset.any() and (inside := _inside_padding(view)):
        # The offset does not apply to the padding, so a layer that held it would need a map.
        result = foldable_maps(neurons, name, view[inside], mixes_channels)
        index = np.full(view.shape, NOTHING, np.int32)
        index[inside] = result.index
        return View.of(index, np.asarray(channel_gain(result))[:, None, None])
    view = centred(neurons, name, view, is_maps=True)
    can_fold = not view.compact_offset.any() and channel_gain(view) is not None
    if can_fold and (not mixes_channels or _has_even_gains(view)):
        return view
    return plain(neurons, name, view, is_maps=True)


def foldable(neurons: Neurons, name: str, view: View) -> View:
    """Return a view with no offset, whose gains a dense layer can take."""
    view = centred(neurons, name, view)
    if not view.compact_offset.any() and _has_even_gains(view):
        return view
    return plain(neurons, name, view)


def _inside_padding(view: View) -> tuple[slice, ...] | None:
    """Return the part of a [C, H, W] view that lies within a border of zeros, if it has one."""
    is_present = ((view.index >= 0) | (view.offset != 0)).any(axis=0)
    rows, columns = (np.flatnonzero(is_present.any(axis=other)) for other in (1, 0))
    inside = (slice(None), slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1))
    return inside if view.index[inside].shape != view.shape else None


def _has_even_gains(view: View) -> bool:
    if view.compact_gain.size == 1:
        return True
    sizes = np.abs(view.gain[(view.index >= 0) & (view.gain != 0)])
    return sizes.size == 0 or bool(sizes.max() <= _WIDEST_SPREAD * sizes.min())
