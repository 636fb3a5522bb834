"""A chip's part in a round."""

from amaranth import Array, Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.logic import has_room, named, register, transfers
from hw.rtl.lib.words import layout, view, word_stream
from hw.rtl.noc.mesh import Mesh, report_layout
from hw.rtl.noc.router import link_in, link_out
from sw_model.formats.config import MAX_RTL_MESH, Config
from sw_model.formats.edges import TALLIED, Answer, Findings, Message, Question

MESSAGES = word_stream(Message)
CHILDREN = ("east", "south")
TALLY_BITS = Message.fields()["body"].width

# An answer must cover the moment at which its question came, though the report is late.
assert len(TALLIED) > Mesh.REPORT_LATENCY


class Surveyor(wiring.Component):
    """Passes a question on to the chip's children, and answers for them and for its own chip.

        WAIT --> GATHER --> TALLY --> ANSWER --> WAIT

    Ports: `parent_in` and `parent_out`, and the same for the children in the `east` and `south`
    (Message streams); `has_child` and `child_is_up`, with a bit for each; the chip's `report`;
    `lost_link` (pulses); and `halt`, for the chip's tiles, which is high after a reset.
    Latency: 11 cycles, and the children's round. Throughput: one round at a time.
    """

    parent_in: stream.Interface
    parent_out: stream.Interface
    has_child: Signal
    child_is_up: Signal
    report: data.View
    lost_link: Signal
    halt: Signal

    def __init__(self, config: Config) -> None:
        self._config = config
        self._unasked = Signal(len(CHILDREN), name="unasked")
        self._unanswered = Signal(len(CHILDREN), name="unanswered")
        self._counter = Signal(range(len(TALLIED)), name="counter")  # whose tally is next
        self._takes_tally = Signal(name="takes_tally")
        self._takes_findings = Signal(name="takes_findings")
        members = {}
        for name in ("parent", *CHILDREN):
            members |= {f"{name}_in": In(MESSAGES), f"{name}_out": Out(MESSAGES)}
        members |= {
            "has_child": In(len(CHILDREN)),
            "child_is_up": In(len(CHILDREN)),
            "report": In(report_layout(config)),
            "lost_link": In(1),
            "halt": Out(1, init=1),
        }
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        heard, sizes = self._hear_children(m)
        tally = self._keep_tallies(m, heard)
        answer = Signal(layout(Answer))
        m.d.comb += view(Findings, answer).eq(self._keep_findings(m, heard))
        self._measure(m, answer, *sizes)

        out = self.parent_out
        with m.If(out.ready):
            m.d.sync += out.valid.eq(0)
        with m.FSM():
            with m.State("WAIT"):
                m.d.comb += self.parent_in.ready.eq(1)
                with m.If(self.parent_in.valid):
                    m.d.sync += self.halt.eq(view(Question, self.parent_in.p.body).halt)
                    m.d.sync += self._unasked.eq(self.has_child)
                    m.d.sync += self._unanswered.eq(self.has_child)
                    m.next = "GATHER"
            with m.State("GATHER"), m.If(~self._unanswered.any()):
                m.next = "TALLY"
            with m.State("TALLY"), m.If(has_room(out)):
                m.d.comb += self._takes_tally.eq(1)
                m.d.sync += out.valid.eq(tally != 0)
                m.d.sync += out.p.body.eq(tally)
                m.d.sync += out.p.counter.eq(self._counter)
                m.d.sync += out.p.is_answer.eq(0)
                m.d.sync += self._counter.eq(self._counter + 1)
                with m.If(self._counter == len(TALLIED) - 1):
                    m.next = "ANSWER"
            with m.State("ANSWER"), m.If(has_room(out)):
                m.d.comb += self._takes_findings.eq(1)
                m.d.sync += out.valid.eq(1)
                m.d.sync += out.p.body.eq(answer)
                m.d.sync += out.p.is_answer.eq(1)
                m.next = "WAIT"
        return m

    def _hear_children(self, m: Module) -> tuple[data.View, list[data.View]]:
        """Returns the message that has just come, or zeros, and each child's last answer."""
        heard, answers = Signal(layout(Message)), []
        m.d.sync += heard.eq(0)
        is_taken = Cat()
        for number, name in enumerate(CHILDREN):
            question, reply = link_out(self, name), link_in(self, name)
            m.d.comb += question.valid.eq(self._unasked[number])
            m.d.comb += view(Question, question.p.body).halt.eq(self.halt)
            with m.If(transfers(question)):
                m.d.sync += self._unasked[number].eq(0)

            answers.append(Signal(layout(Answer), name=f"{name}_answer"))
            m.d.comb += reply.ready.eq(~is_taken.any())
            is_taken = Cat(is_taken, reply.valid)
            with m.If(transfers(reply)):
                m.d.sync += heard.eq(reply.p)
            with m.If(transfers(reply) & reply.p.is_answer):
                m.d.sync += answers[-1].eq(reply.p.body)
                m.d.sync += self._unanswered[number].eq(0)
            # No answer will come. The bridge reports that it went down.
            with m.If(~self._unasked[number] & ~self.child_is_up[number]):
                m.d.sync += self._unanswered[number].eq(0)
        return heard, answers

    def _keep_tallies(self, m: Module, heard: data.View) -> Value:
        """Returns the tally whose turn it is."""
        tallies = [Signal(TALLY_BITS, name=f"{name}_tally") for name in TALLIED]
        for number, (name, tally) in enumerate(zip(TALLIED, tallies, strict=True)):
            kept = Mux(self._takes_tally & (self._counter == number), 0, tally)
            of_child = Mux(~heard.is_answer & (heard.counter == number), heard.body, 0)
            m.d.sync += tally.eq(kept + of_child + self.report.activity[name])
        return named(m, "tally", Value.cast(Array(tallies)[self._counter]))

    def _keep_findings(self, m: Module, heard: data.View) -> data.View:
        now = Signal(layout(Findings))
        m.d.comb += now.faults.eq(self.report.faults)
        m.d.comb += now.overflow.eq(self.report.overflow)
        m.d.comb += now.lost_link.eq(self.lost_link)
        m.d.comb += now.was_busy.eq(self.lost_link | ~self.report.idle)
        found = Signal(layout(Findings), init={"lost_link": 1, "was_busy": 1})
        of_child = Mux(heard.is_answer, view(Findings, heard.body).as_value(), 0)
        kept = Mux(self._takes_findings, 0, found.as_value())
        m.d.sync += found.eq(kept | of_child | now.as_value())
        return found

    def _measure(self, m: Module, answer: data.View, east: data.View, south: data.View) -> None:
        """The largest whole rectangle of cores from this chip on, as far as a host can reach."""

        def smaller(a: Value, b: Value | int) -> Value:
            return Mux(a < b, a, b)

        columns, rows = self._config.mesh
        in_this_row = register(len(answer.columns))
        m.d.sync += in_this_row.eq(smaller(columns + east.columns, MAX_RTL_MESH))
        has_south = self.has_child[CHILDREN.index("south")]
        m.d.comb += answer.columns.eq(
            Mux(has_south, smaller(in_this_row, south.columns), in_this_row)
        )
        m.d.comb += answer.rows.eq(smaller(rows + south.rows, MAX_RTL_MESH))
