// What properties.py builds a proof from.

module any_constant #(parameter WIDTH = 1) (output [WIDTH-1:0] value);
  (* anyconst *) wire [WIDTH-1:0] chosen;
  assign value = chosen;
endmodule

module any_sequence #(parameter WIDTH = 1) (output [WIDTH-1:0] value);
  (* anyseq *) wire [WIDTH-1:0] chosen;
  assign value = chosen;
endmodule

// Every other register starts with any value.
module after_first_cycle (input clk, output reg started);
  initial started = 0;
  always @(posedge clk) started <= 1;
endmodule

module assert_that (input condition);
  always @* assert (condition);
endmodule

module assume_that (input condition);
  always @* assume (condition);
endmodule

module cover_that (input condition);
  always @* cover (condition);
endmodule
