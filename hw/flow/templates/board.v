// For simulation only: {{ columns }}x{{ rows }} chips, joined by wires. It has the ports of the chip that faces the
// host, and that chip runs on `clk`. Let `tick` rise {{ ticks }} times in each cycle, between clk's edges.
//
// By default all clocks have one rate, and each wire takes a cycle. With +storm=SEED, every other
// chip has a clock and a reset time of its own, each bridge's wires have a delay of their own each
// way, and clocks and wires pause at random. +long_links=CYCLES, up to 400, makes the wires of all
// but the control bridges so much longer.
module syncomp_board (
    input wire clk,
    input wire {{ reset }},
    input wire tick,
    // Each bit resets one chip, row by row. The first is unused.
    input wire [{{ columns * rows - 1 }}:0] resets,
{% for port in host_ports %}
    {{ "input" if port.is_input else "output" }} wire {{ "[%d:0] " % (port.shape.width - 1) if port.shape.width > 1 }}{{ port.name }}{{ "," if not loop.last }}
{% endfor %}
);
  localparam COLUMNS = {{ columns }}, ROWS = {{ rows }}, CHIPS = COLUMNS * ROWS, BITS = {{ edge_bits }};

  wire [CHIPS-1:0] clocks, in_reset;
  assign clocks[0] = clk;
  assign in_reset[0] = {{ "!rst_n" if reset == "rst_n" else "rst" }};

  genvar n, bridge;
  generate
    for (n = 0; n < CHIPS; n = n + 1) begin : chip
      localparam X = n % COLUMNS, Y = n / COLUMNS;
{% for side, bridges in sides.items() %}
      wire [{{ bridges - 1 }}:0] {% for way in ("in", "out") %}{% for name in single_wires %}{{ side }}_{{ way }}_{{ name }}{{ ", " if not (loop.last and way == "out") }}{% endfor %}{{ "\n          " if way == "in" }}{% endfor %};
      wire [{{ bridges }}*BITS-1:0] {{ side }}_in_data, {{ side }}_out_data;
{% endfor %}
{% for port in host_ports if not port.is_input %}
      wire [{{ port.shape.width - 1 }}:0] own_{{ port.name }};
{% endfor %}

      // Until its first reset, a chip counts as having no power, and its wires as pulled low.
      reg has_power = 0;
      always @(posedge clocks[n]) if (in_reset[n]) has_power <= 1;
      if (n > 0) begin : far
        syncomp_board_clock #(.NUMBER(n)) u_clock (
            .tick(tick), .wants_reset(resets[n]), .clk(clocks[n]), .rst(in_reset[n]));
      end

      syncomp_top u_top (
          .clk(clocks[n]),
          .{{ reset }}({{ "!" if reset == "rst_n" }}in_reset[n]),
          .joined_west(X > 0),
          .joined_east(X < COLUMNS - 1),
          .joined_north(Y > 0),
          .joined_south(Y < ROWS - 1),
{% for side in sides %}
{% for way in ("in", "out") %}
{% for name in (single_wires + ["data"]) %}
          .{{ side }}_{{ way }}_{{ name }}({{ side }}_{{ way }}_{{ name }}),
{% endfor %}
{% endfor %}
{% endfor %}
{% for port in host_ports %}
          .{{ port.name }}({{ "n == 0 ? %s : %d'b0" % (port.name, port.shape.width) if port.is_input else "own_" ~ port.name }}){{ "," if not loop.last }}
{% endfor %}
      );
{% for side, has_neighbour, neighbour, opposite in (
    ("west", "X > 0", "n-1", "east"), ("east", "X < COLUMNS - 1", "n+1", "west"),
    ("north", "Y > 0", "n-COLUMNS", "south"), ("south", "Y < ROWS - 1", "n+COLUMNS", "north")) %}

      for (bridge = 0; bridge < {{ sides[side] }}; bridge = bridge + 1) begin : from_{{ side }}
        wire [BITS+3:0] arriving;
        assign { {% for name in single_wires %}{{ side }}_in_{{ name }}[bridge], {% endfor %}

            {{ side }}_in_data[bridge*BITS+:BITS]} = arriving;
        if ({{ has_neighbour }}) begin : joined
          syncomp_board_wires #(.WIDTH(BITS + 4), .NUMBER(256 + (n * 4 + {{ loop.index0 }}) * 32 + bridge),
              .IS_LINK(bridge < {{ sides[side] - 1 }})) u_wires (
              .tick(tick),
              .has_power(chip[{{ neighbour }}].has_power),
              .near({ {% for name in single_wires %}chip[{{ neighbour }}].{{ opposite }}_out_{{ name }}[bridge],{{ "\n                " }}{% endfor %}chip[{{ neighbour }}].{{ opposite }}_out_data[bridge*BITS+:BITS]}),
              .far(arriving));
        end else begin : open
          assign arriving = 0;
        end
      end
{% endfor %}
    end
  endgenerate

{% for port in host_ports if not port.is_input %}
  assign {{ port.name }} = chip[0].own_{{ port.name }};
{% endfor %}
endmodule

// Random numbers that are the same on every simulator. Without a storm, they are all zero.
module syncomp_board_weather #(parameter NUMBER = 0) (
    input wire tick,
    output reg [31:0] lasting,
    output reg [31:0] passing
);
  function [31:0] stirred(input [31:0] bits);
    begin
      stirred = bits ^ bits << 13;
      stirred = stirred ^ stirred >> 17;
      stirred = stirred ^ stirred << 5;
    end
  endfunction

  reg [31:0] seed;
  initial begin
    if (!$value$plusargs("storm=%d", seed)) seed = 0;
    lasting = seed == 0 ? 0 : stirred(stirred(seed * 32'h9e3779b9 + NUMBER) * 32'h85ebca6b);
    passing = lasting;
  end
  always @(posedge tick) passing <= stirred(passing);
endmodule

// In a storm, it runs at 0.3 to 2.4 times the host's rate.
module syncomp_board_clock #(parameter NUMBER = 0) (
    input wire tick,
    input wire wants_reset,
    output wire clk,
    output reg rst = 1
);
  wire [31:0] lasting, passing;
  syncomp_board_weather #(.NUMBER(NUMBER)) u_weather (.tick(tick), .lasting(lasting), .passing(passing));

  localparam [15:0] HOSTS_STEP = 65536 / {{ ticks }};
  wire [15:0] stormy_step = (16'd2500 + lasting[15:0] % 16'd2500) << lasting[17:16] % 2'd3;
  reg [15:0] phase = 0;
  reg [7:0] paused = 0;
  reg [11:0] age = 0;
  reg is_reset_due = 1;
  assign clk = phase[15];

  always @(posedge tick) begin
    if (paused != 0) paused <= paused - 1;
    else if (passing[11:0] == 1) paused <= passing[19:12];
    else phase <= phase + (lasting == 0 ? HOSTS_STEP : stormy_step);
    if (~&age) age <= age + 1;
    is_reset_due <= wants_reset || age <= lasting[28:18] || (is_reset_due && !rst);
  end
  always @(posedge clk) rst <= is_reset_due;
endmodule

// One bridge's wires, one way. They keep every change, in its order. In a storm, they take up to 32
// cycles of the host's clock, and now and then stand still for up to 32 more.
module syncomp_board_wires #(parameter WIDTH = 1, NUMBER = 0, IS_LINK = 0) (
    input wire tick,
    input wire has_power,
    input wire [WIDTH-1:0] near,
    output reg [WIDTH-1:0] far = 0
);
  wire [31:0] lasting, passing;
  syncomp_board_weather #(.NUMBER(NUMBER)) u_weather (.tick(tick), .lasting(lasting), .passing(passing));

  reg [31:0] more_cycles;
  initial if (!$value$plusargs("long_links=%d", more_cycles) || !IS_LINK) more_cycles = 0;
  wire [31:0] usual_delay = lasting == 0 ? {{ ticks }} - 1 : {24'b0, lasting[7:0] >> lasting[9:8]};
  wire [31:0] delay = usual_delay + {{ ticks }} * more_cycles;
  reg [WIDTH-1:0] changes[0:4095];
  reg [31:0] due[0:4095];
  reg [WIDTH-1:0] last = 0;
  reg [11:0] oldest = 0, free = 0;
  reg [7:0] paused = 0;
  reg [31:0] now = 0;
  wire [11:0] under_way = free - oldest;

  always @(posedge tick) begin
    now <= now + 1;
    if (has_power && near !== last) begin
      last <= near;
      changes[free] <= near;
      due[free] <= now + delay;
      free <= free + 1;
    end
    if (paused != 0) paused <= paused - 1;
    else if (passing[10:0] == 1 && under_way < 512) paused <= passing[18:11];
    else if (under_way != 0 && $signed(now - due[oldest]) >= 0) begin
      far <= changes[oldest];
      oldest <= oldest + 1;
    end
  end
endmodule
