# Constraints for {{ top }} on its own. Set the period for your process, in the library's unit.
{% if not config.edges %}
# There is one clock, and no false or multi-cycle path.
{% endif %}
{% if config.clock_gate %}
# The clock gates pass clk on, so they need no generated clocks.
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
{% for port in clocked_ports if port.is_input %}
  {{ port.name }}{{ "[*]" if port.shape.width > 1 }}
{% endfor %}
}]
{% if not config.edges %}
set_output_delay -clock clk [expr {0.2 * $period}] [all_outputs]
{% else %}
set_output_delay -clock clk [expr {0.2 * $period}] [get_ports {
{% for port in clocked_ports if not port.is_input %}
  {{ port.name }}{{ "[*]" if port.shape.width > 1 }}
{% endfor %}
}]

# The straps are tied off on the board.
set_input_delay -clock clk 0 [get_ports joined_*]
set_false_path -from [get_ports joined_*]

# Each bridge's wires come with a clock of their own, and change as it falls. Their delay does not
# matter. Their skew against that clock does: each of the two chips and the board may add so much.
set far_period $period
set skew [expr {0.1 * min($period, $far_period)}]

proc wires_of {ports bridge} {
  set names [list "${ports}_up\[$bridge\]" "${ports}_credit\[$bridge\]" "${ports}_valid\[$bridge\]"]
  for {set bit 0} {$bit < {{ config.edge_bits }}} {incr bit} {
    lappend names "${ports}_data\[[expr {$bridge * {{ config.edge_bits }} + $bit}]\]"
  }
  return [get_ports $names]
}

foreach {side bridges} {{ "{" }}{% for side, count in bridges.items() %}{{ side }} {{ count }}{{ " " if not loop.last }}{% endfor %}} {
  for {set bridge 0} {$bridge < $bridges} {incr bridge} {
    set out ${side}_out$bridge
    create_generated_clock -name $out -source [get_ports clk] -divide_by 1 -invert \
        [get_ports "${side}_out_clk\[$bridge\]"]
    set_output_delay -clock $out -max [expr {$period / 2 - $skew}] [wires_of ${side}_out $bridge]
    set_output_delay -clock $out -min [expr {$skew - $period / 2}] [wires_of ${side}_out $bridge]

    set in ${side}_in$bridge
    create_clock -name $in -period $far_period [get_ports "${side}_in_clk\[$bridge\]"]
    set_clock_uncertainty [expr {0.02 * $far_period}] [get_clocks $in]
    set_input_delay -clock $in -clock_fall -max [expr {2 * $skew}] [wires_of ${side}_in $bridge]
    set_input_delay -clock $in -clock_fall -min [expr {-2 * $skew}] [wires_of ${side}_in $bridge]

    # Between the two clocks lie only synchronisers, and the words of an AsyncFIFO. Those are no
    # false paths: a Gray code's bits must arrive within a cycle of each other, and a word before
    # its pointer. So do not declare these clocks asynchronous, which would undo this limit.
    foreach {from to} [list clk $in $in clk] {
      set_max_delay -ignore_clock_latency -from [get_clocks $from] -to [get_clocks $to] \
          [expr {min($period, $far_period)}]
      set_false_path -hold -from [get_clocks $from] -to [get_clocks $to]
    }
  }
}
{% endif %}
