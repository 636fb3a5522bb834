"""Keeps each bundle's values and exponents in one place, until the lanes have used them."""

from amaranth import Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.logic import lowest, named, one_of, register
from hw.rtl.lib.words import TERM, TermsPort, terms_port, ticket_layout
from sw_model.formats.config import Config


def deposit_layout(config: Config) -> data.StructLayout:
    """A term to keep. `row` and `slot` have a bit for each choice, and none to keep nothing."""
    row = ticket_layout(config)["row"].shape
    return data.StructLayout({"row": row, "slot": config.lanes, "term": TERM})


class Terms(wiring.Component):
    """A row of terms for each bundle that is under way. A row is free once no stage names it.

    Ports: `deposit`, `free_row` (a bit for one free row, if there is any), `rows_in_use` (by the
    ESU, with a row that is claimed in this cycle) and `lanes`.
    Latency: 1 cycle to keep a term, and none to give it. Throughput: one of each a cycle.
    """

    deposit: data.View
    free_row: Signal
    rows_in_use: Signal
    lanes: TermsPort

    def __init__(self, config: Config) -> None:
        self._lane_count = config.lanes
        rows = ticket_layout(config)["row"].shape
        super().__init__(
            {
                "deposit": In(deposit_layout(config)),
                "free_row": Out(rows),
                "rows_in_use": In(rows),
                "lanes": In(terms_port(config)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        deposit, ticket = self.deposit, self.lanes.ticket
        is_taken = Signal(len(self.free_row))
        m.d.sync += is_taken.eq(self.rows_in_use | self.lanes.rows_in_use)
        m.d.comb += self.free_row.eq(lowest(~is_taken))

        chosen = []
        for slot in range(self._lane_count):
            column = [register(TERM, f"row{row}_slot{slot}") for row in range(len(is_taken))]
            for is_row, term in zip(deposit.row, column, strict=True):
                with m.If(is_row & deposit.slot[slot]):
                    m.d.sync += term.eq(deposit.term)
            rows = zip(ticket.row, (term.as_value() for term in column), strict=True)
            chosen.append(named(m, f"chosen{slot}", one_of(rows)))

        common = named(m, "common", one_of(zip(ticket.term, chosen, strict=False)))
        for lane, own in enumerate(chosen):
            m.d.comb += self.lanes.given[f"lane{lane}"].eq(Mux(ticket.term.any(), common, own))
        return m
