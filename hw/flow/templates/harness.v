// Drives syncomp_top from a script, as harness.cpp does on Verilator. hw/flow/simulate.py defines
// the script. Every register and SRAM word starts at X.
module harness;
  reg clk = 0, rst = 1;
  reg [63:0] s_tdata = 0;
  reg s_tvalid = 0, m_tready = 0, wvalid = 0, arvalid = 0;
  reg [7:0] offset = 0;
  reg [31:0] wdata = 0;
  wire [63:0] m_tdata;
  wire [31:0] rdata;
  wire s_tready, m_tvalid, m_tlast, awready, bvalid, arready, rvalid;

`ifdef BOARD_TICKS
  reg tick = 0;
  syncomp_board top (
      .tick(tick), .resets(0),
`else
  syncomp_top top (
`endif
      .clk(clk), .rst(rst), .irq(),
`ifdef CLOCK_GATE
      .test_enable(1'b0),
`endif
      .s_axis_tdata(s_tdata), .s_axis_tvalid(s_tvalid), .s_axis_tready(s_tready),
      .s_axis_tlast(1'b0),
      .m_axis_tdata(m_tdata), .m_axis_tvalid(m_tvalid), .m_axis_tready(m_tready),
      .m_axis_tlast(m_tlast),
      .s_axil_awaddr(offset), .s_axil_awprot(3'b0), .s_axil_awvalid(wvalid),
      .s_axil_awready(awready),
      .s_axil_wdata(wdata), .s_axil_wstrb(4'hf), .s_axil_wvalid(wvalid), .s_axil_wready(),
      .s_axil_bresp(), .s_axil_bvalid(bvalid), .s_axil_bready(1'b1),
      .s_axil_araddr(offset), .s_axil_arprot(3'b0), .s_axil_arvalid(arvalid),
      .s_axil_arready(arready),
      .s_axil_rdata(rdata), .s_axil_rresp(), .s_axil_rvalid(rvalid), .s_axil_rready(1'b1)
  );

  integer script, fields;
  reg [7:0] op;
  reg [63:0] a, b, stall_percent, patience, waited = 0, frames = 0;

  task clock_edge;
    repeat (2) begin
      #1 clk = !clk;
`ifdef BOARD_TICKS
      repeat (`BOARD_TICKS) #1 tick = !tick;
`endif
    end
  endtask

  task cycle;
    begin
      m_tready = $unsigned($random) % 100 >= stall_percent;
      if (m_tvalid !== 1'b0 && m_tready) begin
        $display("O %h", m_tvalid ? m_tdata : 64'bx);
        frames = frames + m_tlast;
        $fflush;
      end
      clock_edge;
      waited = waited + 1;
      if (waited > patience) begin
        $display("T 0");
        $finish;
      end
    end
  endtask

  initial begin
    script = $fopen("script.txt", "r");
    fields = $fscanf(script, " %c %h %h", op, stall_percent, patience);
    clock_edge;
    rst = 0;
    while ($fscanf(script, " %c %h %h", op, a, b) == 3) begin
      offset = a[7:0];
      wdata  = b[31:0];
      case (op)
        "S": begin
          while ($unsigned($random) % 100 < stall_percent) cycle;
          s_tdata  = a;
          s_tvalid = 1;
          while (!s_tready) cycle;
          cycle;
          s_tvalid = 0;
        end
        "W": begin
          wvalid = 1;
          while (!awready) cycle;
          cycle;
          wvalid = 0;
          while (!bvalid) cycle;
          cycle;
        end
        "R": begin
          arvalid = 1;
          while (!arready) cycle;
          cycle;
          arvalid = 0;
          $display("R %h", rdata);
          cycle;
        end
        default: while (frames < a) cycle;
      endcase
      waited = 0;
    end
    $finish;
  end
endmodule
