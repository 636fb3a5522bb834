// Runs the SoC, writes its serial port to console.txt, and follows the instructions that the CPU completes.
// Each time that one begins a marked function, it prints `@ MARK CYCLES FREE_CYCLES`.
module bench #(parameter CYCLES_A_BIT = 1, MARKS = 1);
  reg clk = 0, rst = 1;
  wire serial;
  digits_soc soc (.clk(clk), .rst(rst), .serial_tx(serial), .serial_rx(1'b1));
  always #1 clk = !clk;
  initial #21 rst = 0;

  // The CPU is free from the first address to the second, and it halts at the third.
  reg [31:0] addresses[0:2+MARKS];
  initial $readmemh("addresses.hex", addresses);

  reg [31:0] pc = 0;
  integer cycles = 0, free_cycles = 0, mark;
  always @(posedge clk) if (!rst) begin
    cycles <= cycles + 1;
    free_cycles <= free_cycles + (addresses[0] <= pc && pc < addresses[1]);
    if (soc.VexRiscv.lastStageIsFiring) begin
      pc <= soc.VexRiscv.lastStagePc;
      for (mark = 0; mark < MARKS; mark = mark + 1)
        if (soc.VexRiscv.lastStagePc == addresses[3+mark]) $display("@ %0d %0d %0d", mark, cycles, free_cycles);
    end
    if (cycles == 20000000) $fatal(1, "the firmware did not end");
  end

  initial begin
    wait (!rst && pc == addresses[2]);
    repeat (20 * CYCLES_A_BIT) @(posedge clk);
    $finish;
  end

  reg [7:0] character;
  initial begin
    wait (!rst);
    forever begin
      @(negedge serial) repeat (CYCLES_A_BIT / 2) @(posedge clk);
      repeat (8) begin
        repeat (CYCLES_A_BIT) @(posedge clk);
        character = {serial, character[7:1]};
      end
      repeat (CYCLES_A_BIT) @(posedge clk);
      $fwrite(console, "%c", character);
    end
  end
  integer console = $fopen("console.txt", "w");
endmodule
