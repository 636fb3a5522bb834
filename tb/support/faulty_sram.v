// Takes the place of syncomp_sram.v. The instance whose path ends in +instance has one fault:
// +kind on bit +a (and +b) of +port. Only a write sees a fault of the address, unless +both is set.
`timescale 1ns / 1ps
module syncomp_sram #(
    parameter DEPTH = 4096,
    parameter ADDR_BITS = 12
) (
    input  wire                 clk,
    input  wire                 en,
    input  wire [3:0]           we,
    input  wire [ADDR_BITS-1:0] addr,
    input  wire [63:0]          wdata,
    output wire [63:0]          rdata
);
  reg [8*128-1:0] path, wanted;
  reg [8*8-1:0] port = 0, kind = 0;
  integer a = 0, b = 0, both = 0, found, n;
  reg is_faulty = 1;
  initial begin
    $sformat(path, "%m");
    wanted = "none";
    found  = $value$plusargs("instance=%s", wanted) + $value$plusargs("both=%d", both);
    found  = $value$plusargs("port=%s", port) + $value$plusargs("kind=%s", kind) + found;
    found  = $value$plusargs("a=%d", a) + $value$plusargs("b=%d", b) + found;
    for (n = 0; n < 128; n = n + 1)
    if (wanted[8*n+:8] != 0 && wanted[8*n+:8] != path[8*n+:8]) is_faulty = 0;
    if (is_faulty) $display("planted %0d", found);
  end

  function [63:0] seen(input [8*8-1:0] name, input [63:0] bits);
    begin
      seen = bits;
      if (is_faulty && port == name)
        case (kind)
          "low": seen[a] = 0;
          "high": seen[a] = 1;
          "swapped": {seen[a], seen[b]} = {bits[b], bits[a]};
          default: {seen[a], seen[b]} = {2{bits[a] | bits[b]}};  // shorted
        endcase
    end
  endfunction

  reg [63:0] words[0:DEPTH-1];
  reg [63:0] mask, row, data, read;
  assign rdata = read;
  always @(posedge clk)
    if (en) begin
      mask = seen("we", we);
      row  = mask != 0 || both ? seen("addr", addr) : addr;
      data = seen("wdata", wdata);
      for (n = 0; n < 4; n = n + 1) if (mask[n] && row < DEPTH) words[row][16*n+:16] <= data[16*n+:16];
      if (mask == 0) read <= seen("rdata", row < DEPTH ? words[row] : 0);
    end
endmodule
