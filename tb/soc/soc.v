// A small SoC: PicoRV32, RAM, a console, and syncomp_top.
//
//   0x0000_0000  RAM, loaded from firmware.hex
//   0x1000_0000  syncomp's registers, over AXI4-Lite
//   0x2000_0000  the streams, in place of a DMA engine:
//                +0 low half to send, +4 high half (a write sends), +8 low half received,
//                +12 high half (a read takes it), +16 bit 0 room to send, bit 1 a word waits
//   0x3000_0000  console; the simulation ends when the CPU traps
module soc;
  reg clk = 0, rst = 1;
  always #5 clk = !clk;
  initial #40 rst = 0;

  wire trap, valid;
  wire [31:0] address, wdata;
  wire [3:0] wstrb;
  reg ready;
  reg [31:0] rdata;
  picorv32 #(.ENABLE_MUL(1), .BARREL_SHIFTER(1), .STACKADDR(32'h1_0000)) cpu (
      .clk(clk), .resetn(!rst), .trap(trap),
      .mem_valid(valid), .mem_ready(ready), .mem_addr(address),
      .mem_wdata(wdata), .mem_wstrb(wstrb), .mem_rdata(rdata),
      .pcpi_wr(1'b0), .pcpi_rd(32'b0), .pcpi_wait(1'b0), .pcpi_ready(1'b0), .irq(32'b0)
  );

  reg [63:0] s_tdata;
  reg s_tvalid, m_tready, awvalid, wvalid, arvalid, asked;
  wire [63:0] m_tdata;
  wire [31:0] register;
  wire s_tready, m_tvalid, awready, wready, bvalid, arready, rvalid;
  syncomp_top accelerator (
      .clk(clk), .rst(rst), .irq(),
      .s_axis_tdata(s_tdata), .s_axis_tvalid(s_tvalid), .s_axis_tready(s_tready),
      .s_axis_tlast(1'b0),
      .m_axis_tdata(m_tdata), .m_axis_tvalid(m_tvalid), .m_axis_tready(m_tready), .m_axis_tlast(),
      .s_axil_awaddr(address[7:0]), .s_axil_awprot(3'b0),
      .s_axil_awvalid(awvalid), .s_axil_awready(awready),
      .s_axil_wdata(wdata), .s_axil_wstrb(wstrb), .s_axil_wvalid(wvalid), .s_axil_wready(wready),
      .s_axil_bresp(), .s_axil_bvalid(bvalid), .s_axil_bready(1'b1),
      .s_axil_araddr(address[7:0]), .s_axil_arprot(3'b0),
      .s_axil_arvalid(arvalid), .s_axil_arready(arready),
      .s_axil_rdata(register), .s_axil_rresp(), .s_axil_rvalid(rvalid), .s_axil_rready(1'b1)
  );

  reg [7:0] ram[0:65535];
  initial $readmemh("firmware.hex", ram);
  wire writes = wstrb != 0;
  integer n, cycles = 0;

  always @(posedge clk) begin
    {ready, m_tready} <= 0;
    if (s_tready) s_tvalid <= 0;
    if (awready) awvalid <= 0;
    if (wready) wvalid <= 0;
    if (arready) arvalid <= 0;
    if (valid && !ready) begin
      ready <= 1;
      case (address[29:28])
        0:
        for (n = 0; n < 4; n = n + 1) begin
          rdata[8*n+:8] <= ram[address[15:0]+n];
          if (wstrb[n]) ram[address[15:0]+n] <= wdata[8*n+:8];
        end
        1: begin
          if (!asked) {awvalid, wvalid, arvalid} <= {writes, writes, !writes};
          {ready, asked, rdata} <= {bvalid || rvalid, !(bvalid || rvalid), register};
        end
        2:
        case (address[4:2])
          0: s_tdata[31:0] <= wdata;
          1: {s_tvalid, s_tdata[63:32]} <= {1'b1, wdata};
          2: rdata <= m_tdata[31:0];
          3: {m_tready, rdata} <= {1'b1, m_tdata[63:32]};
          default: rdata <= {30'b0, m_tvalid, !s_tvalid};
        endcase
        default: $write("%c", wdata[7:0]);
      endcase
    end
    if (rst) {ready, s_tvalid, awvalid, wvalid, arvalid, asked} <= 0;
    cycles <= cycles + 1;
    if (!rst && (trap || cycles == 20_000_000)) $finish;
  end
endmodule
