"""Short names for printing, and the layers that a user means by a name.

Some exporters write names of 200 characters. An image keeps those, and only tables shorten them.

The compiler names the layers that it adds by a suffix, as in "conv (part) #2". A short name
depends only on the *stems*, which are the names without such suffixes. So a layer has the same
short name before the passes add layers as it has in the image.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from fnmatch import fnmatchcase

from sw_model.errors import SyncompError
from sw_model.formats.words import WeightFormat

_LONGEST_KEPT = 40
_LONGEST_MADE = 34  # This leaves some room for a suffix.

_SUFFIX = re.compile(r"( \([a-z]{1,12}\)| #\d+)\Z")
_ADDED_BY_A_PASS = re.compile(r" \((part|relay|scaled|whole)\)( #\d+)?\Z")


def short_names(names: Iterable[str]) -> dict[str, str]:
    """Map each name to a short one, such that no two are the same. Their order does not matter."""
    stems = {name: _stem(name) for name in names}
    short_stems = {stem: stem for stem in stems.values() if len(stem) <= _LONGEST_KEPT}
    taken = set(short_stems)
    for stem in sorted(set(stems.values()) - taken):
        wanted = _stem(_shortened(stem))
        short = wanted
        number = 1
        while not short or short in taken:
            number += 1
            short = f"{wanted}~{number}"
        short_stems[stem] = short
        taken.add(short)
    return {name: short_stems[stem] + name.removeprefix(stem) for name, stem in stems.items()}


def layers_meant_by(given: str, names: Sequence[str]) -> list[str]:
    """Find the layers that a user means by a name, or by a pattern with `*`.

    Full names are tried first, and then short ones. The name of a layer that a pass will add
    stands for the layer that it is made from.
    """
    full_names = {short: full for full, short in short_names(names).items()}
    if given in names:
        return [given]
    if given in full_names:
        return [full_names[given]]
    # To fnmatch, "[0]" is a set of characters. If that finds nothing, it is a part of the name.
    for pattern in (given, given.replace("[", "[[]")):
        matches = [name for name in names if fnmatchcase(name, pattern)]
        if not matches:
            matches = [full for short, full in full_names.items() if fnmatchcase(short, pattern)]
        if matches:
            return matches

    origin = given
    while _ADDED_BY_A_PASS.search(origin):
        origin = _ADDED_BY_A_PASS.sub("", origin)
        if origin in names or origin in full_names:
            return [full_names.get(origin, origin)]
    nearest = ", ".join(map(repr, get_close_matches(given, full_names, n=3, cutoff=0)))
    raise SyncompError(f"no layer is named {given!r}; the nearest are {nearest}")


def formats_by_layer(
    given: Mapping[str, WeightFormat], names: Sequence[str]
) -> dict[str, WeightFormat]:
    """Apply --layer-weights to the layers of these names. The last entry that matches wins."""
    return {name: own for key, own in given.items() for name in layers_meant_by(key, names)}


def _stem(name: str) -> str:
    while _SUFFIX.search(name):
        name = _SUFFIX.sub("", name)
    return name


def _shortened(stem: str) -> str:
    """Keep what says the most about a layer. Most names are paths, such as "model/conv/Conv2D"."""
    # TensorFlow joins the paths of fused operators with ";". The last is in the layer's own scope.
    paths = [path for path in stem.split(";") if path.strip("/")] or [stem]
    scopes = [scope for scope in paths[-1].split("/ReadVariableOp")[0].split("/") if scope]
    if len(paths) > 1 and len(scopes) > 1:
        scopes.pop()  # This names only one of the fused operators.

    # Outer scopes go first, but those with a number last, as numbers tell the layers apart.
    while len(scopes) > 1 and len("/".join(scopes)) > _LONGEST_MADE:
        unnumbered = [scope for scope in scopes[:-1] if not re.search(r"\d", scope)]
        scopes.remove(unnumbered[0] if unnumbered else scopes[0])

    short = "/".join(scopes)
    if len(short) > _LONGEST_MADE:
        each_end = (_LONGEST_MADE - len("...")) // 2
        short = f"{short[:each_end]}...{short[-each_end:]}"
    return short
