"""The schedule pass: which fragments fire together."""

from sw_model.compiler.backend.fragments import Fragment


def schedule(fragments: list[Fragment]) -> list[list[Fragment]]:
    """Fragments keep their order, and join a step only if they touch none of its states.

    So every neuron sums its terms in one fixed order, whatever the timing.
    """
    steps: list[list[Fragment]] = []
    touched: set[Fragment] = set()
    for fragment in fragments:
        own = {fragment, *(target.fragment for target in fragment.targets)}
        sharers = {other for each in own for other in each.sharers}
        if not steps or (own | sharers) & touched:
            steps.append([])
            touched = set()
        steps[-1].append(fragment)
        touched |= own
    return steps
