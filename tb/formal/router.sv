// A router sends every packet on once, in order, by the XY rule, and invents none.
`include "words.svh"
module proof (input clk, input rst);
  `include "dut.svh"
  localparam WEST = 0, EAST = 1, NORTH = 2, SOUTH = 3, LOCAL = 4, BITS = `Packet_BITS;

  `define PACKET(port) {port``_from_host, port``_kind, port``_ad_y, port``_ad_x, port``_body}
  `define EACH(way, part) {local_``way``_``part, south_``way``_``part, north_``way``_``part, east_``way``_``part, west_``way``_``part}
  wire [4:0] in_valid = `EACH(in, valid), in_ready = `EACH(in, ready);
  wire [4:0] out_valid = `EACH(out, valid), out_ready = `EACH(out, ready);
  wire [5*BITS-1:0] ins = {`PACKET(local_in), `PACKET(south_in), `PACKET(north_in), `PACKET(east_in), `PACKET(west_in)};
  wire [5*BITS-1:0] outs = {`PACKET(local_out), `PACKET(south_out), `PACKET(north_out), `PACKET(east_out), `PACKET(west_out)};
  (* anyconst *) wire first_column;
  always @* assume (west_edge == first_column);

  // A packet's way out, and whether XY routing can bring it in from a side.
  function [2:0] way(input from_host, input [2:0] kind, input [3:0] ad_y, input [3:0] ad_x);
    if (kind >= 4) way = first_column ? NORTH : WEST;
    else if (ad_x != 0) way = ad_x[3] && !from_host ? WEST : EAST;
    else if (ad_y != 0) way = ad_y[3] && !from_host ? NORTH : SOUTH;
    else way = LOCAL;
  endfunction
  function may_come(input [2:0] side, input from_host, input [2:0] kind, input [3:0] ad_y, input [3:0] ad_x);
    case (side)
      WEST: may_come = kind < 4 && (from_host || !ad_x[3]);
      EAST: may_come = kind >= 4 || (!from_host && (ad_x[3] || ad_x == 0));
      NORTH: may_come = kind < 4 && ad_x == 0 && (from_host || !ad_y[3]);
      SOUTH: may_come = kind >= 4 ? first_column : ad_x == 0 && !from_host && (ad_y[3] || ad_y == 0);
      default: may_come = !from_host;
    endcase
  endfunction
  `define HEADER(p) p.from_host, p.kind, p.ad_y, p.ad_x

  (* hierconn *) wire [BITS-1:0]
      \dut.unit.west_queue.entry0 , \dut.unit.west_queue.entry1 , \dut.unit.east_queue.entry0 ,
      \dut.unit.east_queue.entry1 , \dut.unit.north_queue.entry0 , \dut.unit.north_queue.entry1 ,
      \dut.unit.south_queue.entry0 , \dut.unit.south_queue.entry1 , \dut.unit.local_queue.entry0 ,
      \dut.unit.local_queue.entry1 ;
  (* hierconn *) wire [1:0] \dut.unit.west_queue.level , \dut.unit.east_queue.level ,
      \dut.unit.north_queue.level , \dut.unit.south_queue.level , \dut.unit.local_queue.level ;
  (* hierconn *) wire \dut.unit.west_queue.head , \dut.unit.east_queue.head ,
      \dut.unit.north_queue.head , \dut.unit.south_queue.head , \dut.unit.local_queue.head ;
  (* hierconn *) wire \dut.unit.west_queue.filled , \dut.unit.east_queue.filled ,
      \dut.unit.north_queue.filled , \dut.unit.south_queue.filled , \dut.unit.local_queue.filled ;
  wire [10*BITS-1:0] entries = {
    \dut.unit.local_queue.entry1 , \dut.unit.local_queue.entry0 , \dut.unit.south_queue.entry1 ,
    \dut.unit.south_queue.entry0 , \dut.unit.north_queue.entry1 , \dut.unit.north_queue.entry0 ,
    \dut.unit.east_queue.entry1 , \dut.unit.east_queue.entry0 , \dut.unit.west_queue.entry1 ,
    \dut.unit.west_queue.entry0
  };
  wire [19:0] pointers = {
    \dut.unit.local_queue.filled , \dut.unit.local_queue.head , \dut.unit.local_queue.level ,
    \dut.unit.south_queue.filled , \dut.unit.south_queue.head , \dut.unit.south_queue.level ,
    \dut.unit.north_queue.filled , \dut.unit.north_queue.head , \dut.unit.north_queue.level ,
    \dut.unit.east_queue.filled , \dut.unit.east_queue.head , \dut.unit.east_queue.level ,
    \dut.unit.west_queue.filled , \dut.unit.west_queue.head , \dut.unit.west_queue.level
  };

  wire [4:0] occupied;
  wire [24:0] offers;  // bit 5 * output + input
  for (genvar i = 0; i < 5; i++) begin : side
    // The packets that came in on this side and have not left. Three bits of each name the side.
    Packet incoming, oldest, newest, moved, outgoing;
    reg [1:0] level;
    assign incoming = ins[i*BITS+:BITS];
    always @* if (in_valid[i]) assume (incoming.body[2:0] == i && may_come(i, `HEADER(incoming)));
    wire [2:0] exit = way(`HEADER(oldest));
    wire travels = oldest.kind < 4;
    wire [3:0] ad_x = oldest.ad_x + (travels && exit == WEST) - (travels && exit == EAST);
    wire [3:0] ad_y = oldest.ad_y + (travels && exit == NORTH) - (travels && exit == SOUTH);
    assign moved = {oldest.from_host, oldest.kind, ad_y, ad_x, oldest.body};
    wire [4:0] offered;
    for (genvar o = 0; o < 5; o++) begin
      assign offered[o] = out_valid[o] && outs[o*BITS+:3] == i;
      assign offers[5*o+i] = offered[o];
      always @* if (started && offered[o]) assert (level != 0 && exit == o && outs[o*BITS+:BITS] == moved);
    end
    wire joins = in_valid[i] && in_ready[i], leaves = (offered & out_ready) != 0;
    wire [1:0] kept = level - leaves;
    always @(posedge clk) begin
      if (leaves) oldest <= newest;
      if (joins && kept == 0) oldest <= incoming;
      if (joins && kept == 1) newest <= incoming;
      level <= rst ? 0 : kept + joins;
    end
    assign occupied[i] = level != 0;

    assign outgoing = outs[i*BITS+:BITS];
    `HOLDS(outgoing, out_valid[i], out_ready[i], outgoing, BITS)
    wire head = pointers[4*i+2];
    wire [BITS-1:0] entry0 = entries[2*i*BITS+:BITS], entry1 = entries[(2*i+1)*BITS+:BITS];
    always @* if (started) begin
      assert (outgoing_holds);
      assert (out_valid[i] == (offers[5*i+:5] != 0));
      if (level != 0) assert (out_valid[exit]);
      // What this router assumes of its neighbours, it gives them.
      if (out_valid[i] && i != LOCAL) assert (may_come(i ^ 1, `HEADER(outgoing)));
      cover (level == 2 && leaves && occupied == 5'b11111);

      // Invariants: the router's queue is the one above.
      assert (level <= 2 && pointers[4*i+:2] == level && pointers[4*i+3] == (level != 0));
      if (level != 0) assert (oldest == (head ? entry1 : entry0));
      if (level == 2) assert (newest == (head ? entry0 : entry1));
      if (level != 0) assert (oldest.body[2:0] == i && may_come(i, `HEADER(oldest)));
      if (level == 2) assert (newest.body[2:0] == i && may_come(i, `HEADER(newest)));
    end
  end
  always @* if (started) assert (idle == (occupied == 0));
endmodule
