"""The host port: AXI on one side, packets on the other."""
