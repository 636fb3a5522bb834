{% macro joined(stream, fields) %}{{ "{" }}{% for name in fields | reverse %}{{ stream }}{{ name }}{{ ", " if not loop.last }}{% endfor %}{{ "}" }}{% endmacro %}
{% macro peeked(name) %}payload[{{ 31 + peek[name].offset + peek[name].width }}:{{ 32 + peek[name].offset }}]{% endmacro %}
{% set sent_bits = sent.values() | sum %}
{% set taken_bits = taken.values() | sum %}
{{ heading }}// Checks {{ top }} against vectors from the golden model, with random stalls.
// Run it in the folder that holds the .hex files. It prints PASS, or stops with an error.
module {{ top }}_tb;
  localparam ACTS = {{ made.acts | length }}, EXPECTED = {{ made.expected | length }}, PATIENCE = 50000;
  localparam SEND = 0, AWAIT_IDLE = 1, WRITE = 2, AWAIT_READ = 3, PEEK = 4;

  reg clk = 0, {{ reset }} = {{ 0 if config.async_reset else 1 }}, running = 0;
{% for port in ports %}
  {{ "reg" if port.is_input else "wire" }} {{ "[%d:0] " % (port.shape.width - 1) if port.shape.width > 1 }}{{ port.name }}{{ " = 0" if port.is_input }};
{% endfor %}
{% if ticks %}
  reg tick = 0;
  initial #0.1 forever #{{ 5 / ticks }} tick = !tick;
{% endif %}

  {{ top }} dut (
      .clk(clk),
{% if ticks %}
      .tick(tick),
      .resets({{ "%d'b0" % chips }}),
{% endif %}
      .{{ reset }}({{ reset }}),
{% for port in ports %}
      .{{ port.name }}({{ port.name }}){{ "," if not loop.last }}
{% endfor %}
  );

  reg [{{ payload_bits + 3 }}:0] acts[0:ACTS-1];
  reg [{{ payload_bits - 1 }}:0] expected[0:EXPECTED-1];
  reg [{{ payload_bits - 1 }}:0] payload;
  reg [31:0] noise = 1;
  integer act = 0, received = 0, waited = 0;
  wire [{{ taken_bits - 1 }}:0] got = {{ joined(sink, taken) }};
{% if made.memory | length %}
  reg [63:0] memory[0:{{ made.memory | length - 1 }}];
  reg granted = 0;
  integer address = 0;
{% endif %}

  // Outputs are read just before the rising edge, and inputs change after the falling one.
  task cycle;
    begin
      noise = noise * 1664525 + 1013904223;
      {{ sink }}ready = noise[31:30] != 0;
{% if made.memory | length %}
      mem_ready = noise[29:28] != 0;
      mem_data = granted ? memory[address] : ~mem_data;
{% endif %}
      #5;
      if (running && {{ sink }}valid !== 1'b0 && {{ sink }}ready) begin
        if ({{ sink }}valid !== 1'b1 || received == EXPECTED || got !== expected[received][{{ taken_bits - 1 }}:0])
          $fatal(1, "FAIL: output %0d is %h, not %h", received, got, expected[received]);
{% if block == "top" %}
        if (m_axis_tlast !== (got[{{ kind.offset + kind.width - 1 }}:{{ kind.offset }}] == {{ end_kind }})) $fatal(1, "FAIL: tlast is wrong");
{% endif %}
        received = received + 1;
      end
{% if made.memory | length %}
      granted = running && mem_valid && mem_ready;
      address = {17'b0, mem_addr};
{% endif %}
      clk = 1;
      #5 clk = 0;
      waited = waited + 1;
      if (waited > PATIENCE) $fatal(1, "FAIL: time-out in act %0d, after %0d outputs", act, received);
    end
  endtask

{% if block == "top" %}
  task write_register(input [7:0] offset, input [31:0] value);
    begin
      {s_axil_awaddr, s_axil_wdata} = {offset, value};
      {s_axil_awvalid, s_axil_wvalid, s_axil_wstrb, s_axil_bready} = 7'h7f;
      while (s_axil_awready !== 1'b1) cycle;
      cycle;
      {s_axil_awvalid, s_axil_wvalid} = 0;
      while (s_axil_bvalid !== 1'b1) cycle;
      cycle;
    end
  endtask

  reg [31:0] read_value;
  task read_register(input [7:0] offset);
    begin
      {s_axil_araddr, s_axil_arvalid, s_axil_rready} = {offset, 2'b11};
      while (s_axil_rvalid !== 1'b1) cycle;
      {s_axil_arvalid, read_value} = {1'b0, s_axil_rdata};
      cycle;
    end
  endtask

{% endif %}
  initial begin
    $readmemh("{{ top }}_tb_acts.hex", acts);
    $readmemh("{{ top }}_tb_expected.hex", expected);
{% if made.memory | length %}
    $readmemh("{{ top }}_tb_memory.hex", memory);
{% endif %}
    if (^{acts[ACTS-1], expected[EXPECTED-1]} === 1'bx) $fatal(1, "FAIL: the vectors are missing");
    cycle;
    {{ reset }} = !{{ reset }};
    running = 1;
    cycle;
    for (act = 0; act < ACTS; act = act + 1) begin
      payload = acts[act][{{ payload_bits - 1 }}:0];
      waited  = 0;
      case (acts[act][{{ payload_bits + 3 }}:{{ payload_bits }}])
        SEND: begin
          while (noise[27:26] == 0) cycle;
          {{ joined(source, sent) }} = payload[{{ sent_bits - 1 }}:0];
          {{ source }}valid = 1;
          while ({{ source }}ready !== 1'b1) cycle;
          cycle;
          {{ source }}valid = 0;
        end
{% if block == "top" %}
        WRITE: write_register(payload[39:32], payload[31:0]);
        AWAIT_READ: begin
          read_register(payload[39:32]);
          while (read_value !== payload[31:0]) read_register(payload[39:32]);
        end
        PEEK: begin
          write_register({{ registers.peek.offset }}, payload[63:32]);
          read_register({{ registers.status.offset }});
          while (read_value[{{ peeking.offset }}] !== 1'b0) read_register({{ registers.status.offset }});
          read_register({{ registers.peek_data.offset }});
          if (read_value !== payload[31:0]) begin
            if ({{ peeked("axons") }}) $write("FAIL: in the host port, ");
            else $write("FAIL: in core %0d,%0d, ", {{ peeked("x") }}, {{ peeked("y") }});
            $display("half %0d of word %0d is %h, not %h", {{ peeked("upper") }}, {{ peeked("address") }},
                     read_value, payload[31:0]);
            $fatal(1, "FAIL: {{ "a bridge" if ticks else "an SRAM" }} is faulty");
          end
        end
{% else %}
        AWAIT_IDLE: begin
          cycle;
          while (idle !== 1'b1) cycle;
        end
{% endif %}
        default: $fatal(1, "FAIL: act %0d is unknown", act);
      endcase
    end
    while (received < EXPECTED) cycle;
    repeat (40) cycle;
    $display("PASS: %0d outputs of {{ top }}", received);
    $finish;
  end
endmodule
