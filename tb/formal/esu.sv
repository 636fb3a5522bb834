// The ESU visits exactly the kernel positions that lie in the population and on the stride grid,
// each once, and ends. The proof has two halves that meet at the walk: the planner's walk
// describes those positions, and the walker's beats step through what a walk describes. For a
// sparse kernel it covers the walk's bounds and the walker, but not the list reader between them.
`include "words.svh"
module proof (input clk, input rst);
  `include "dut.svh"

  (* hierconn *) wire [`Walk_BITS-1:0] \dut.unit.next__payload , \dut.unit.walker.current ;
  (* hierconn *) wire \dut.unit.next__valid , \dut.unit.next__ready ;
  Walk walk;
  assign walk = \dut.unit.next__payload ;
  (* hierconn *) wire [`Walk_BITS-1:0] \dut.unit.walker.walk__payload ;
  (* hierconn *) wire \dut.unit.walker.walk__valid , \dut.unit.walker.walk__ready ;
  Walk given;
  assign given = \dut.unit.walker.walk__payload ;
  wire walk_valid = \dut.unit.next__valid , walk_ready = \dut.unit.next__ready ;

  // ---- The planner ----

  // One population and channel are watched, with any descriptors. So are, therefore, all.
  (* anyconst *) wire [4:0] id_p;
  (* anyconst *) wire [11:0] c_src;
  (* anyconst *) wire [63:0] population_word, directory_word, kernel_word;
  Population p;
  Directory directory;
  Kernel k;
  assign p = population_word;
  assign directory = directory_word;
  assign k = kernel_word;
  wire [14:0] kernel_address = directory.kernels + c_src;
  reg granted;
  reg [14:0] address;
  always @(posedge clk) {granted, address} <= {mem_valid && mem_ready, mem_addr};

  EventBody offered, taken;
  assign offered = {event_id_p, event_y_min, event_x_min, event_c_src, event_v};
  `HOLDS(offered, event_valid, event_ready, offered, `EventBody_BITS)
  always @* begin
    assume (offered_holds);
    if (granted && address == 2 * id_p) assume (mem_data == population_word);
    if (granted && address == 2 * id_p + 1) assume (mem_data == directory_word);
    if (granted && address == kernel_address) assume (mem_data == kernel_word);
  end

  reg owed;  // an event was taken, and its walk has not left
  always @(posedge clk) begin
    if (event_valid && event_ready) taken <= offered;
    owed <= !rst && ((event_valid && event_ready) || (owed && !walk_ready));
  end

  // Any neuron (x, y). It is reached if its place on the stride grid lies under the kernel.
  (* anyconst *) wire [7:0] x, y;
  wire signed [11:0] x_min = $signed(taken.x_min), y_min = $signed(taken.y_min);
  wire signed [11:0] dx = ({4'b0, x} << k.sl) - x_min, dy = ({4'b0, y} << k.sl) - y_min;
  wire [3:0] step_x = k.dilation_x + 1, step_y = k.dilation_y + 1;
  wire [7:0] reach_x = k.kw * step_x, reach_y = k.kh * step_y;
  wire dilated = step_x != 1 || step_y != 1;
  wire sound = c_src < directory.kernel_count && reach_x < 16 && reach_y < 16 &&
      (k.sparse ? k.first == 0 : k.first + k.kd <= p.d + 0) && !(dilated && (k.sl || k.sparse));
  wire reached = sound && k.update != 3 && x < p.w && y < p.h &&
      dx[11:4] == 0 && dx[3:0] <= reach_x && dx[3:0] % step_x == 0 &&
      dy[11:4] == 0 && dy[3:0] <= reach_y && dy[3:0] % step_y == 0;

  // The walk's first neuron and kernel position.
  wire [3:0] left = -x_min, above = -y_min;
  wire [3:0] dx0 = x_min < 0 ? (left + 5'(k.dilation_x)) / step_x : x_min[0] & k.sl;
  wire [3:0] dy0 = y_min < 0 ? (above + 5'(k.dilation_y)) / step_y : y_min[0] & k.sl;
  wire [7:0] x0 = 9'(x_min + dx0 * step_x) >> k.sl, y0 = 9'(y_min + dy0 * step_y) >> k.sl;
  wire [7:0] width = walk.last_column * step_x, height = walk.last_row * step_y;
  wire [8:0] across = x - x0, down = y - y0;
  wire walked = !walk.empty && across <= width && across[3:0] % step_x == 0 &&
      down <= height && down[3:0] % step_y == 0;
  wire [8:0] pixel_words = p.d / 4 + 1;
  wire [9:0] last_channel = k.first % 4 + k.kd;
  wire [8:0] position_quads = last_channel / 4 + 1;
  wire [7:0] position = dy0 * k.kw + dy0 + dx0;
  wire [4:0] unused_positions = ((k.kw + 1 - walk.last_column) << k.sl) - 1;
  wire [16:0] first_quad = k.format == 2 ? k.weights : k.format == 3 ? 4 * k.weights : 2 * k.weights;
  wire [14:0] row_step = directory.pitch * k.dilation_y + directory.pitch;
  wire [10:0] spaces = pixel_words * k.dilation_x;

  // Each product is checked as a pair of operands, and as the multiplier's result for them.
  (* hierconn *) wire [7:0] \dut.unit.planner0.count ;
  (* hierconn *) wire [14:0] \dut.unit.planner0.size ;
  (* hierconn *) wire [15:0] \dut.unit.planner0.product ;
  wire [22:0] operands = {\dut.unit.planner0.count , \dut.unit.planner0.size };
  wire [15:0] product = \dut.unit.planner0.product ;
  reg [22:0] row_operands, column_operands, weight_operands;
  reg [15:0] row_offset, column_offset, weight_offset;
  (* hierconn *) wire \dut.unit.planner0.at_rows , \dut.unit.planner0.at_columns ;
  always @(posedge clk) begin
    if (\dut.unit.planner0.at_rows ) {row_operands, row_offset} <= {operands, product};
    if (\dut.unit.planner0.at_columns ) {column_operands, column_offset} <= {operands, product};
    if (event_ready) {weight_operands, weight_offset} <= {operands, product};
  end
  wire [14:0] first_address = p.start + k.first / 4 + row_offset + column_offset;
  wire [16:0] first_weight = k.sparse ? k.weights : first_quad + weight_offset;

  wire is_watched = owed && taken.id_p == id_p && taken.c_src == c_src;
  reg [3:0] unhindered;  // cycles that an event has waited while nothing held the planner up
  always @(posedge clk)
    unhindered <= !rst && event_valid && !event_ready && mem_ready && !owed ? unhindered + 1 : 0;

  always @* if (started) begin
    assert (walk_valid == owed);
    assert (product == 16'(\dut.unit.planner0.count * \dut.unit.planner0.size ));
    if (is_watched) assert (walked == reached);
    if (is_watched && !walk.empty) begin
      assert (x0 + width + 0 < p.w && y0 + height + 0 < p.h && width < 16 && height < 16);
      assert (row_operands == {y0, directory.pitch});
      assert (column_operands == {x0, 6'b0, pixel_words});
      assert (weight_operands == {position, 6'b0, position_quads});
      assert (operands == {3'b0, unused_positions, 6'b0, position_quads});
      assert (walk.address == first_address && walk.weight_quad == first_weight);
      assert (walk.row_step == row_step && walk.row_gap == product[12:0]);
      assert (walk.last_quad + 1 == position_quads && walk.sparse == k.sparse);
      assert (walk.column_gap + (k.sparse ? 1 : position_quads) == pixel_words + spaces + 0);
      assert ({walk.x_skipped, walk.y_skipped, walk.last_word} == {dx0, dy0, k.kd});
      assert (walk.last_channel == (p.d > 255 ? 255 : p.d));
      assert (walk.first_lane == k.first % 4 && walk.last_lane == last_channel % 4);
      assert ({walk.v, walk.sl, walk.format} == {taken.v, k.sl, k.format});
      assert ({walk.exponent, walk.update} == {k.exponent, k.update});
    end
    cover (is_watched && reached && k.sl && x_min < 0 && y == p.h - 1 && walk.last_row == 2);
    cover (is_watched && reached && step_x == 3 && x_min < -3);
    cover (is_watched && sound && walk.empty && p.w != 0 && p.h != 0 && k.update == 0);
  end

  // Invariants: the planner is in one state, and holds the descriptors of the event it names.
  (* hierconn *) wire \dut.unit.planner0.at_read_directory , \dut.unit.planner0.at_read_population ,
      \dut.unit.planner0.at_locate , \dut.unit.planner0.at_read_kernel , \dut.unit.planner0.at_clip ,
      \dut.unit.planner0.at_kernel_arrives , \dut.unit.planner0.at_wait , \dut.unit.planner0.remembered ,
      \dut.unit.planner0.directory_arrives , \dut.unit.planner0.bad_channel ;
  (* hierconn *) wire [4:0] \dut.unit.planner0.id_p ;
  (* hierconn *) wire [11:0] \dut.unit.planner0.c_src ;
  (* hierconn *) wire [14:0] \dut.unit.planner0.pitch , \dut.unit.planner0.kernel_address ;
  (* hierconn *) wire [63:0] \dut.unit.planner0.word ;
  (* hierconn *) wire [`Population_BITS-1:0] \dut.unit.planner0.population ;
  wire [9:0] at = {
    \dut.unit.planner0.at_wait , event_ready, \dut.unit.planner0.at_columns ,
    \dut.unit.planner0.at_rows , \dut.unit.planner0.at_clip , \dut.unit.planner0.at_kernel_arrives ,
    \dut.unit.planner0.at_read_kernel , \dut.unit.planner0.at_locate ,
    \dut.unit.planner0.at_read_population , \dut.unit.planner0.at_read_directory
  };
  wire waits = at[9], arriving = \dut.unit.planner0.directory_arrives ;
  wire holds_watched = \dut.unit.planner0.id_p == id_p && \dut.unit.planner0.c_src == c_src;
  wire has_population = at[8:3] != 0 || (waits && \dut.unit.planner0.remembered );
  wire bad_channel = c_src >= directory.kernel_count;
  always @* if (started) begin
    assert (at != 0 && (at & (at - 10'd1)) == 0);
    assert (waits ? unhindered == 0 : 16'd1 << unhindered <= 2 * at);  // so an event takes at most 9
    if (owed) assert (waits && \dut.unit.planner0.remembered );
    if (owed) assert (\dut.unit.planner0.id_p == taken.id_p && \dut.unit.planner0.c_src == taken.c_src);
    if (at[8:3] != 0) assert (\dut.unit.planner0.remembered );
    if (!waits) assert (offered_stalled && \dut.unit.planner0.id_p == event_id_p);
    if (at[8:1] != 0) assert (\dut.unit.planner0.c_src == event_c_src);
    if (arriving) assert (at[1] && granted && address == 2 * event_id_p + 1);
    if (holds_watched) begin
      if ((at[1] && !arriving) || at[3:2] != 0) assert (\dut.unit.planner0.word == directory_word);
      if (at[3]) assert (\dut.unit.planner0.kernel_address == kernel_address);
      if (has_population) begin
        assert (\dut.unit.planner0.population == p && \dut.unit.planner0.pitch == directory.pitch);
        assert (\dut.unit.planner0.bad_channel == bad_channel);
        if (at[4:3] == 0 && !bad_channel) assert (\dut.unit.planner0.word == kernel_word);
      end
    end
  end

  // ---- The walker ----

  // Three nested loops over the walk that was taken. Each offset grows by one step a turn.
  Walk w, current;
  reg active;
  reg [3:0] row, column;
  reg [7:0] quad;
  reg [14:0] row_address, pixel_address;
  reg [16:0] position_weight;
  wire [8:0] quads = w.last_quad + 1;
  wire last_quad = quad == w.last_quad, last_column = column == w.last_column;
  wire ends = last_quad && last_column && row == w.last_row;
  wire moves = beat_valid && beat_ready, begins = \dut.unit.walker.walk__valid && \dut.unit.walker.walk__ready ;
  wire hands_over = walk_valid && walk_ready && !walk.empty && !walk.sparse;
  wire [16:0] weight_step = quads + (last_column ? w.row_gap : w.sl ? quads : 9'b0) + 17'b0;
  always @(posedge clk) begin
    if (moves) quad <= last_quad ? 0 : quad + 1;
    if (moves && last_quad) begin
      position_weight <= position_weight + weight_step;
      column <= last_column ? 0 : column + 1;
      pixel_address <= last_column ? row_address + w.row_step : pixel_address + quads + w.column_gap;
      if (last_column) {row, row_address} <= {row + 4'd1, row_address + w.row_step};
    end
    if (begins) begin
      {w, row, column, quad} <= {given, 16'b0};
      {row_address, pixel_address, position_weight} <= {given.address, given.address, given.weight_quad};
    end
    active <= !rst && (begins || (active && !(moves && ends)));
  end

  wire [3:0] ends_only = !w.sparse ? 4'hf : 4'h1 << w.first_lane | 4'h1 << w.last_lane;
  wire [3:0] mask = ends_only & (quad == 0 ? 4'hf << w.first_lane : 4'hf) & (last_quad ? 4'hf >> 3 - w.last_lane : 4'hf);
  wire [63:0] beat = {
    beat_direct,
    beat_address, beat_mask, beat_weight_quad, beat_follows, beat_v, beat_format, beat_exponent, beat_update
  };
  `HOLDS(beat, beat_valid, beat_ready, beat, 64)
  reg [16:0] last_weight;
  always @(posedge clk) if (moves) last_weight <= beat_weight_quad;
  always @* if (started) begin
    assert (beat_holds);
    assert (beat_valid == active);
    if (begins) assert (!active || (moves && ends));
    if (\dut.unit.walker.walk__valid && !active) assert (begins);
    assert (hands_over == (begins && !given.sparse));
    if (hands_over) assert (given == walk);
    if (idle) assert (!active && !owed);
    if (active) begin
      assert (row <= w.last_row && column <= w.last_column && quad <= w.last_quad);
      assert (beat_address == 15'(pixel_address + quad) && beat_mask == mask && beat_direct == w.sparse);
      assert (beat_weight_quad == 17'(position_weight + quad));
      assert (beat_follows == ({row, column, quad} != 0 && beat_weight_quad == 17'(last_weight + 1)));
      assert ({beat_v, beat_format, beat_exponent, beat_update} == {w.v, w.format, w.exponent, w.update});
    end
    cover (moves && ends && row == 1 && column == 1 && quad == 1 && begins);
  end

  // Invariants: the walker's counters are those above, and a list is read only for its walk.
  (* hierconn *) wire [3:0] \dut.unit.walker.column ;
  (* hierconn *) wire [7:0] \dut.unit.walker.step ;
  (* hierconn *) wire \dut.unit.walker.position_done ;
  assign current = \dut.unit.walker.current ;
  (* hierconn *) wire \dut.unit.lists.begun ;
  always @* if (started && \dut.unit.lists.begun ) assert (walk_valid && walk.sparse && !walk.empty);
  always @* if (started && active) begin
    assert (current.address == row_address && current.last_row == w.last_row - row);
    assert (\dut.unit.walker.column == w.last_column - column);
    assert (\dut.unit.walker.step == quad && \dut.unit.walker.position_done == last_quad);
    assert ({current.last_column, current.last_quad, current.sl} == {w.last_column, w.last_quad, w.sl});
    assert ({current.first_lane, current.last_lane} == {w.first_lane, w.last_lane});
    assert ({current.row_step, current.column_gap, current.row_gap} == {w.row_step, w.column_gap, w.row_gap});
  end
endmodule
