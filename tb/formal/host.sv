// The host port keeps AXI's handshake rules, whatever the mesh does, also during a soft reset.
`include "words.svh"
module proof (input clk, input rst);
  `include "dut.svh"

  wire [64:0] result = {m_axis_tlast, m_axis_tdata};
  wire [33:0] read = {s_axil_rresp, s_axil_rdata};
  `HOLDS(result, m_axis_tvalid, m_axis_tready, result, 65)
  `HOLDS(read, s_axil_rvalid, s_axil_rready, read, 34)
  `HOLDS(response, s_axil_bvalid, s_axil_bready, s_axil_bresp, 2)
  `HOLDS(address, s_axil_awvalid, s_axil_awready, s_axil_awaddr, 8)
  `HOLDS(data, s_axil_wvalid, s_axil_wready, s_axil_wdata, 32)
  always @* assume (address_holds && data_holds);

  // Every request gets one response.
  reg [1:0] reads, addresses, writes;
  wire answers = s_axil_bvalid && s_axil_bready;
  always @(posedge clk) begin
    reads <= rst ? 0 : reads + (s_axil_arvalid && s_axil_arready) - (s_axil_rvalid && s_axil_rready);
    addresses <= rst ? 0 : addresses + (s_axil_awvalid && s_axil_awready) - answers;
    writes <= rst ? 0 : writes + (s_axil_wvalid && s_axil_wready) - answers;
  end

  (* hierconn *) wire [1:0] \dut.unit.results.level ;
  always @* if (started) begin
    assert (result_holds && read_holds && response_holds);
    assert (reads == s_axil_rvalid && addresses == s_axil_bvalid && writes == s_axil_bvalid);
    assert (\dut.unit.results.level <= 2 && m_axis_tvalid == (\dut.unit.results.level != 0));
    cover (result_stalled && m_axis_tlast && halt);
    cover (read_stalled && response_stalled);
  end
endmodule
