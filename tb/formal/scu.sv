// The SCU runs every axon of every neuron once and in order, and follows the equations.
`include "words.svh"
module proof (input clk, input rst);
  `include "dut.svh"

  // One word of memory is watched. It is any word, so what holds for it holds for all.
  (* anyconst *) wire [14:0] watched;
  (* anyconst *) wire [63:0] watched_word;
  Axon axon;
  assign axon = watched_word;
  reg granted;
  reg [14:0] granted_address;
  always @(posedge clk) {granted, granted_address} <= {mem_valid && mem_ready, mem_addr};
  always @* if (granted && granted_address == watched) assume (mem_data == watched_word);

  // The neurons that were taken and have axons left, oldest first. Axon `n` of the first is due.
  Firing incoming, first, second, third;
  assign incoming = {fire_axon_count, fire_axons, fire_v, fire_c, fire_y, fire_x};
  reg [1:0] level;
  reg [7:0] n;
  wire joins = fire_valid && fire_ready && fire_axon_count != 0;
  wire resolves = (event_valid && event_ready) || filtered;
  wire is_last = n + 1 == first.axon_count;
  wire leaves = resolves && is_last;
  wire [1:0] kept = level - leaves;
  always @(posedge clk) begin
    if (leaves) {first, second} <= {second, third};
    if (joins && kept == 0) first <= incoming;
    if (joins && kept == 1) second <= incoming;
    if (joins && kept == 2) third <= incoming;
    level <= rst ? 0 : kept + joins;
    n <= rst || leaves ? 0 : n + resolves;
  end

  wire [14:0] due = first.axons + n;
  wire is_watched = (event_valid || filtered) && due == watched;
  wire signed [17:0] x_min = $signed({10'b0, first.x} << axon.us) + $signed(axon.x_off);
  wire signed [17:0] y_min = $signed({10'b0, first.y} << axon.us) + $signed(axon.y_off);
  wire signed [17:0] kw = axon.kw + 1, kh = axon.kh + 1, w = 8 * (axon.w + 1), h = 8 * (axon.h + 1);
  wire [11:0] c_src = first.c + axon.c_off;
`ifdef HIT_DETECTION
  wire hit = x_min < w && x_min + kw > 0 && y_min < h && y_min + kh > 0;
`else
  wire hit = x_min < 256 && y_min < 256;
`endif

  // Any position of the kernel, in any destination that the axon's rounded size can stand for.
  (* anyconst *) wire [3:0] dx, dy;
  (* anyconst *) wire [8:0] true_w, true_h;
  wire signed [17:0] x = x_min + $signed({1'b0, dx}), y = y_min + $signed({1'b0, dy});
  wire needed = dx <= axon.kw && dy <= axon.kh && true_w <= w && true_h <= h &&
      x >= 0 && x < $signed({1'b0, true_w}) && y >= 0 && y < $signed({1'b0, true_h});

  wire [58:0] sent = {event_ad_y, event_ad_x, event_id_p, event_y_min, event_x_min, event_c_src, event_v};
  `HOLDS(sent, event_valid, event_ready, sent, 59)

  reg [2:0] unhindered;
  always @(posedge clk)
    unhindered <= !rst && level != 0 && mem_ready && event_ready && !resolves ? unhindered + 1 : 0;

  always @* if (started) begin
    assert (sent_holds);
    assert (!(event_valid && filtered));
    if (event_valid || filtered) assert (level != 0);
    if (idle) assert (level == 0);
    assert (unhindered < 5);
    if (is_watched) assert (event_valid == hit);
    if (is_watched && needed) assert (event_valid);
    if (is_watched && hit) begin
      assert ($signed(event_x_min) == x_min && $signed(event_y_min) == y_min);
      assert (event_c_src == c_src && event_v == first.v);
      assert (event_id_p == axon.id_p && event_ad_x == axon.ad_x && event_ad_y == axon.ad_y);
    end
    cover (is_watched && needed && x_min < 0 && axon.us == 2 && n == 2);
    cover (is_watched && filtered);
    cover (level == 3 && sent_stalled);
  end

  // Invariants: where the SCU keeps what the queue above holds.
  (* hierconn *) wire \dut.unit.waiting , \dut.unit.fetching , \dut.unit.arrived , \dut.unit.emitting ;
  (* hierconn *) wire [`Firing_BITS-1:0] \dut.unit.neuron , \dut.unit.spare ;
  (* hierconn *) wire \dut.unit.kept , \dut.unit.only_one ;
  (* hierconn *) wire [63:0] \dut.unit.axon ;
  (* hierconn *) wire [7:0] \dut.unit.index , \dut.unit.asking , \dut.unit.emit_x , \dut.unit.emit_y ;
  (* hierconn *) wire [9:0] \dut.unit.emit_c ;
  (* hierconn *) wire [15:0] \dut.unit.emit_v ;
  Firing neuron, spare;
  assign {neuron, spare} = {\dut.unit.neuron , \dut.unit.spare };
  wire emitting = \dut.unit.emitting , fetching = \dut.unit.fetching , arrived = \dut.unit.arrived ;
  wire [7:0] index = \dut.unit.index ;
  wire ahead = emitting && is_last, spare_counts = \dut.unit.waiting && spare.axon_count != 0;
  wire [14:0] fetched = neuron.axons + index;
  always @* if (started) begin
    assert (level == ahead + fetching + spare_counts);
    assert (level == 0 ? n == 0 : n < first.axon_count);
    if (\dut.unit.waiting || arrived || (emitting && !is_last)) assert (fetching);
    if (spare_counts) assert (spare == (ahead ? third : second));
    if (fetching) begin
      assert (neuron == (ahead ? second : first) && index < neuron.axon_count);
      assert (\dut.unit.only_one == (neuron.axon_count == 1));
      assert (index == (ahead ? 0 : n + emitting));
      assert (\dut.unit.asking == (!arrived ? index : index + 1 == neuron.axon_count ? 0 : index + 1));
    end
    if (arrived) assert (\dut.unit.kept ? emitting && due == fetched : granted && granted_address == fetched);
    if (emitting) begin
      assert ({\dut.unit.emit_x , \dut.unit.emit_y } == {first.x, first.y});
      assert ({\dut.unit.emit_c , \dut.unit.emit_v } == {first.c, first.v});
      if (due == watched) assert (\dut.unit.axon == watched_word);
    end
  end
endmodule
