// A single-port SRAM of 64-bit words, made of {{ process.title }}'s macros. Their test pins are tied off.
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
    output wire [63:0]          rdata
);
  localparam WORDS = {% for size in sizes[:-1] %}DEPTH <= {{ size }} ? {{ size }} : {% endfor %}{{ sizes[-1] }};  // of one macro
  localparam MACROS = (DEPTH + WORDS - 1) / WORDS;
  localparam ROW_BITS = $clog2(WORDS);

  wire [31:0] address = {{ "{{" }}32 - ADDR_BITS{1'b0}}, addr};
  wire [31-ROW_BITS:0] wanted = address[31:ROW_BITS];
  reg [31-ROW_BITS:0] last_read;
  always @(posedge clk) if (en && we == 4'b0000) last_read <= wanted;

  genvar n;
  generate
    for (n = 0; n < MACROS; n = n + 1) begin : tile
      // Each pin that toggles costs energy, even in a macro that is not selected. So they lie still.
      wire selected = en && wanted == n;
      wire writes = selected && we != 4'b0000;
      wire reads = selected && we == 4'b0000;
      wire [ROW_BITS-1:0] row = address[ROW_BITS-1:0] & {ROW_BITS{selected}};
      wire [63:0] data_in = wdata & {64{writes}};
      wire [3:0] quarters = we | {4{!writes}};
      wire [63:0] bit_mask = {{ "{{" }}16{quarters[3]}}, {16{quarters[2]}}, {16{quarters[1]}}, {16{quarters[0]}}};
      wire [63:0] data_out;

{% for size in sizes %}
      if (WORDS == {{ size }}) begin : of_{{ size }}_words
        {{ process.macro(size) }} u_macro (
{% for pin, wire in process.pins.items() %}
            .{{ pin }}({{ wire }}){{ "," if not loop.last }}
{% endfor %}
        );
      end
{% endfor %}

      // The word that was read, if it lies in this macro or one before it.
      wire [63:0] own = data_out & {64{last_read == n}};
      wire [63:0] so_far;
      if (n == 0) begin : first
        assign so_far = own;
      end else begin : later
        assign so_far = own | tile[n-1].so_far;
      end
    end
  endgenerate

  assign rdata = tile[MACROS-1].so_far;
endmodule
