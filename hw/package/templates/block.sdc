# Constraints for {{ top }} on its own. Set the period for your process, in the library's unit.
# There is one clock, and no false or multi-cycle path.
{% if config.clock_gate %}
# The clock gates pass that clock on, so they need no generated clocks.
{% endif %}
set period 10.0

create_clock -name clk -period $period [get_ports clk]
set_clock_uncertainty [expr {0.02 * $period}] [get_clocks clk]

# No path leads from an input to an output without a flip-flop.
{% if config.async_reset %}
# rst_n may fall at any time, but must rise in step with clk, so it is timed as an input.
{% endif %}
set_input_delay -clock clk [expr {0.2 * $period}] [get_ports {
  {{ "rst_n" if config.async_reset else "rst" }}
{% for port in ports if port.is_input %}
  {{ port.name }}{{ "[*]" if port.shape.width > 1 }}
{% endfor %}
}]
set_output_delay -clock clk [expr {0.2 * $period}] [all_outputs]
