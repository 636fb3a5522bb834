"""The schedule for hardware without windows: whole fragments fire, channel by channel."""

from sw_model.compiler.backend.fragments import Fragment
from sw_model.compiler.backend.scheduling.turns import Schedule, Turn


def serial_schedule(fragments: list[Fragment]) -> Schedule:
    """A fragment joins the last step if it touches no fragment that this step touches."""
    steps: list[list[Turn]] = []
    touched_by_step: set[Fragment] = set()
    for fragment in fragments:
        touched = {fragment, *(connection.destination for connection in fragment.connections)}
        sharers = {sharer for each in touched for sharer in each.sharers}
        if not steps or (touched | sharers) & touched_by_step:
            steps.append([])
            touched_by_step = set()
        steps[-1].append(Turn.of_whole(fragment))
        touched_by_step |= touched
    return Schedule(steps)
