"""What the host's chip makes of the rounds."""

from amaranth import Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.edges.surveyor import MESSAGES, TALLY_BITS
from hw.rtl.lib.logic import named
from hw.rtl.lib.words import layout, view
from sw_model.formats.edges import TALLIED, Answer, Question

# A mesh's report, for all joined chips. `lost_link` lasts until the flush that it causes is over.
BOARD_REPORT = data.StructLayout(
    {
        "activity": data.StructLayout(dict.fromkeys(TALLIED, TALLY_BITS)),
        **{name: layout(Answer)[name].shape for name in ("faults", "overflow", "columns", "rows")},
        **dict.fromkeys(("idle", "flushing", "lost_link"), 1),
    }
)


class Coordinator(wiring.Component):
    """Asks round after round, and so makes all chips look like one mesh to the host port.

    A round is *quiet* if no chip has been busy since its last answer. At the moment when that
    round began, every tile was then idle, and every bridge had all its credits. Only the host can
    start new work, and that work passes through this chip.

        HALT --quiet--> RELEASE --> RUN        each state is the kind of round that is under way
          ^----------------'---------'         on a flush, or on a lost link

    Ports: all are listed below.
    Latency: `idle` rises one or two rounds after the last work, and falls with `is_idle_here`.
    Throughput: one round at a time.
    """

    questions: Out(MESSAGES)
    replies: In(MESSAGES)
    flush: In(1)  # drop all work and all packets, on every chip
    is_idle_here: In(1)
    report: Out(BOARD_REPORT)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        report, reply = self.report, self.replies.p
        answer = view(Answer, reply.body)
        round_ends = named(m, "round_ends", self.replies.valid & reply.is_answer)
        m.d.comb += self.replies.ready.eq(1)
        is_asking = Signal(init=1)
        m.d.sync += is_asking.eq(round_ends | (is_asking & ~self.questions.ready))
        m.d.comb += self.questions.valid.eq(is_asking)

        is_flush_due = Signal()
        has_lost_link = Signal()
        with m.If(self.flush):
            m.d.sync += is_flush_due.eq(1)
        with m.FSM() as fsm:
            with m.State("HALT"):
                m.d.comb += view(Question, self.questions.p.body).halt.eq(1)
                m.d.sync += is_flush_due.eq(0)
                with m.If(round_ends & ~answer.was_busy):
                    m.next = "RELEASE"
            for state in ("RELEASE", "RUN"):
                with m.State(state):
                    with m.If(round_ends & (is_flush_due | answer.lost_link)):
                        m.next = "HALT"
                    with m.Elif(round_ends):
                        m.d.sync += has_lost_link.eq(0)
                        m.next = "RUN"
        with m.If(round_ends & answer.lost_link):
            m.d.sync += has_lost_link.eq(1)

        was_busy_here = Signal()  # in this round
        is_settled = Signal()
        m.d.sync += was_busy_here.eq(~self.is_idle_here | (was_busy_here & ~round_ends))
        with m.If(~self.is_idle_here):
            m.d.sync += is_settled.eq(0)
        with m.Elif(round_ends):
            m.d.sync += is_settled.eq(~answer.was_busy & ~was_busy_here)

        size = Signal(data.StructLayout({"columns": 5, "rows": 5}))
        with m.If(round_ends):
            m.d.sync += size.columns.eq(answer.columns)
            m.d.sync += size.rows.eq(answer.rows)
            m.d.comb += report.faults.eq(answer.faults)
            m.d.comb += report.overflow.eq(answer.overflow)
        for number, name in enumerate(TALLIED):
            is_its_tally = self.replies.valid & ~reply.is_answer & (reply.counter == number)
            m.d.comb += report.activity[name].eq(Mux(is_its_tally, reply.body, 0))
        m.d.comb += [
            report.columns.eq(size.columns),
            report.rows.eq(size.rows),
            report.flushing.eq(is_flush_due | ~fsm.ongoing("RUN")),
            report.lost_link.eq(has_lost_link),
            report.idle.eq(is_settled & self.is_idle_here & ~report.flushing),
        ]
        return m
