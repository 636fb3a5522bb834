// Every register starts with any value. Reset is high in the first cycle, and free after it.
reg started = 0;
always @(posedge clk) started <= 1;
always @* if (!started) assume (rst);

// Whether a stream keeps the rule that a stalled payload holds.
`define HOLDS(name, valid, ready, payload, width) \
  reg name``_stalled; \
  reg [width-1:0] name``_before; \
  always @(posedge clk) name``_stalled <= valid && !ready && !rst; \
  always @(posedge clk) name``_before <= payload; \
  wire name``_holds = !started || !name``_stalled || (valid && payload == name``_before);
