// A single-port SRAM of 64-bit words. This version infers FPGA block RAM; for an ASIC, replace
// the body with a foundry macro.
//
// With `en` high at a rising edge, each 16-bit quarter whose `we` bit is set is written. If no
// bit is set, the word is on `rdata` in the next cycle. At all other times `rdata` may be
// anything, and so may the contents at power-up.
module syncomp_sram #(
    parameter DEPTH = 4096,
    parameter ADDR_BITS = 12
) (
    input  wire                 clk,
    input  wire                 en,
    input  wire [3:0]           we,
    input  wire [ADDR_BITS-1:0] addr,
    input  wire [63:0]          wdata,
    output reg  [63:0]          rdata
);
  reg [63:0] words[0:DEPTH-1];

  always @(posedge clk) begin
    if (en) begin
      if (we[0]) words[addr][15:0] <= wdata[15:0];
      if (we[1]) words[addr][31:16] <= wdata[31:16];
      if (we[2]) words[addr][47:32] <= wdata[47:32];
      if (we[3]) words[addr][63:48] <= wdata[63:48];
      if (we == 4'b0000) rdata <= words[addr];
    end
  end
endmodule
