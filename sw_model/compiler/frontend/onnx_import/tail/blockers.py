"""When a tail is refused, and the message that lists the nodes that are in the way."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import onnx

from sw_model.compiler.frontend.onnx_import.wiring import name_of, tensors_read

# A tail is real work if it is above both of these.
MOST_SHARE = 0.02
MOST_MULTIPLIES = 1_000_000


@dataclass
class Visit:
    """What became of one node that depends on the model's inputs."""

    node: onnx.NodeProto
    multiplies: int = 0
    is_on_the_host: bool = False
    chip_problem: str = ""  # This says why the chip cannot run it,
    host_problem: str = ""  # and this why the host cannot.


def host_and_all_multiplies(visits: Sequence[Visit]) -> tuple[int, int]:
    on_host = sum(visit.multiplies for visit in visits if visit.is_on_the_host)
    return on_host, sum(visit.multiplies for visit in visits)


def too_much_work(visits: Sequence[Visit]) -> str | None:
    """Say so if the tail is real work."""
    on_host, total = host_and_all_multiplies(visits)
    if on_host <= max(MOST_MULTIPLIES, MOST_SHARE * total):
        return None
    return (
        f"That would leave {on_host:,} multiplies to the host, which is {on_host / total:.1%} of "
        f"the model's. A tail may hold {MOST_SHARE:.0%} of them, or {MOST_MULTIPLIES:,}."
    )


def with_host_problems(surveyed: Sequence[Visit], visits: Sequence[Visit]) -> list[Visit]:
    """A survey puts nodes on the chip that the real tail holds, and so misses their problems."""
    problems = {tuple(visit.node.output): visit.host_problem for visit in visits}
    return [
        replace(own, host_problem=own.host_problem or problems.get(tuple(own.node.output), ""))
        for own in surveyed
    ]


def blocker_lines(visits: Sequence[Visit]) -> list[str]:
    """Describe each node that nothing can run, or that keeps multiplies off the chip.

    If there is none, describe every node that the chip cannot run.
    """
    before_work: set[str] = set()
    lines = []
    others = []
    for visit in reversed(visits):
        work_follows = bool(before_work.intersection(visit.node.output))
        if work_follows or visit.multiplies:
            before_work.update(tensors_read(visit.node))
        if visit.host_problem or (visit.chip_problem and (work_follows or visit.multiplies)):
            lines.append(_line(visit, work_follows))
        elif visit.chip_problem:
            others.append(_line(visit, work_follows))
    return list(dict.fromkeys(reversed(lines or others)))


def _line(visit: Visit, work_follows: bool) -> str:
    reason = visit.chip_problem or visit.host_problem
    if visit.host_problem and visit.host_problem != reason:
        reason += f"; nor can the host run it: {visit.host_problem}"
    elif work_follows and not visit.host_problem:
        reason += ", but a layer follows"
    return f"node {name_of(visit.node)!r} ({visit.node.op_type}): {reason}"
