"""cocotb benches. Each module is named after the design that it drives."""
