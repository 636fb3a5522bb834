"""A frame in the Trace Event Format, which Perfetto opens. A microsecond stands for a cycle."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

from sw_model.profiling.profile import Profile, Stint
from sw_model.timing.state import HOST

_Entry = dict[str, object]
_STEPS, _FIRING, _RECEIVING = 1, 2, 3  # the tracks of a core. More for receiving may follow
_TRACKS_A_CORE = 100  # Perfetto wants each track's number to be unique


def trace_text(profile: Profile) -> str:
    """Each core is a process, and each of its tracks is a thread."""
    timeline = profile.timeline
    tracks: dict[tuple[int, int], list[Stint]] = defaultdict(list)
    for number, span in enumerate(pairwise([0, *timeline.step_ends])):
        tracks[HOST, _STEPS].append(Stint(HOST, f"step {number}", *span))
    for stint in timeline.firing:
        tracks[stint.core, _FIRING].append(stint)
    # Slices of one track may not overlap, and a core may receive for several layers at once.
    for stint in sorted(timeline.receiving, key=lambda stint: stint.begun):
        track = _RECEIVING
        while (own := tracks[stint.core, track]) and own[-1].ended > stint.begun:
            track += 1
        own.append(stint)

    names = {HOST: "host"} | {n: f"core {x},{y}" for n, (x, y) in enumerate(profile.places)}
    entries: list[_Entry] = [
        {"ph": "M", "name": "process_name", "pid": _process(core), "args": {"name": name}}
        for core, name in names.items()
    ]
    for (core, track), stints in sorted(tracks.items()):
        entries += _track(core, track, stints)
    return json.dumps({"traceEvents": entries}, separators=(",", ":")) + "\n"


def _process(core: int) -> int:
    return (core - HOST + 1) * _TRACKS_A_CORE


def _track(core: int, track: int, stints: Sequence[Stint]) -> Iterator[_Entry]:
    place = {"pid": _process(core), "tid": _process(core) + track}
    name = {_STEPS: "steps", _FIRING: "fires"}.get(track, "receives")
    yield {"ph": "M", "name": "thread_name", **place, "args": {"name": name}}
    for stint in stints:
        span = {"ts": stint.begun, "dur": stint.ended - stint.begun}
        counts = {"events": stint.events, "synapses": stint.synapses} if stint.events else {}
        yield {"ph": "X", "name": stint.layer, **place, **span, "args": counts}
