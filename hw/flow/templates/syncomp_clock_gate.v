// Lets a rising edge of `clk` through if `enable` or `test_enable` was high just before it. For an
// ASIC, replace the body with your library's integrated clock gate.
//
// No result depends on an edge being held back, so `assign gated_clk = clk;` works too.
module syncomp_clock_gate (
    input  wire clk,
    input  wire enable,
    input  wire test_enable,
    output wire gated_clk
);
  reg is_open;

  // The latch is closed while the clock is high, so that no pulse is cut short.
  /* verilator lint_off LATCH */
  always @* if (!clk) is_open = enable | test_enable;
  /* verilator lint_on LATCH */

  assign gated_clk = clk & is_open;
endmodule
