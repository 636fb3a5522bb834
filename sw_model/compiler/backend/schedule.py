"""Scheduling: which fragments fire together."""

from sw_model.compiler.backend.fragments import Fragment


def schedule(fragments: list[Fragment]) -> list[list[Fragment]]:
    """Group the fragments, in their order, into steps.

    A fragment joins a step only if it touches no state that the step touches. So every neuron
    sums its terms in one fixed order, whatever the timing.
    """
    steps: list[list[Fragment]] = []
    touched_by_step: set[Fragment] = set()
    for fragment in fragments:
        touched = {fragment, *(connection.destination for connection in fragment.connections)}
        sharers = {sharer for each in touched for sharer in each.sharers}
        if not steps or (touched | sharers) & touched_by_step:
            steps.append([])
            touched_by_step = set()
        steps[-1].append(fragment)
        touched_by_step |= touched
    return steps
