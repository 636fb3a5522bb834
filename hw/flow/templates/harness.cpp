// Drives syncomp_top from a script, as harness.v does on Icarus. hw/flow/simulate.py defines the
// script. Every register and SRAM word starts at random.
#include <cinttypes>
#include <cstdio>
#include <cstdlib>
#include <random>

#include "clocking.h"
#include "tiles.h"
#include "verilated.h"

namespace {

class Harness {
 public:
  Harness(VerilatedContext* context, unsigned stall_percent, uint64_t patience)
      : top_(context), stall_percent_(stall_percent), patience_(patience) {
    top_.s_axis_tvalid = top_.s_axis_tlast = top_.m_axis_tready = 0;
    top_.s_axil_awvalid = top_.s_axil_wvalid = top_.s_axil_arvalid = 0;
    top_.s_axil_awprot = top_.s_axil_arprot = 0;
    top_.s_axil_bready = top_.s_axil_rready = 1;
    top_.s_axil_wstrb = 15;
#ifdef CLOCK_GATE
    top_.test_enable = 0;
#endif
#ifdef BOARD_TICKS
    top_.tick = top_.resets = 0;
#endif
    top_.rst = 1;
    clock_edge(top_);
    top_.rst = 0;
  }

  void stream(uint64_t word) {
    while (stalls()) cycle();
    top_.s_axis_tdata = word;
    top_.s_axis_tvalid = 1;
    until(top_.s_axis_tready);
    top_.s_axis_tvalid = 0;
  }

  void write(uint64_t offset, uint64_t value) {
    top_.s_axil_awaddr = offset;
    top_.s_axil_wdata = value;
    top_.s_axil_awvalid = top_.s_axil_wvalid = 1;
    until(top_.s_axil_awready);
    top_.s_axil_awvalid = top_.s_axil_wvalid = 0;
    until(top_.s_axil_bvalid);
  }

  void read(uint64_t offset) {
    top_.s_axil_araddr = offset;
    top_.s_axil_arvalid = 1;
    until(top_.s_axil_arready);
    top_.s_axil_arvalid = 0;
    std::printf("R %x\n", top_.s_axil_rdata);
    until(top_.s_axil_rvalid);
  }

  void await_frames(uint64_t count) {
    while (frames_ < count) cycle();
  }

 private:
  bool stalls() { return stall_percent_ && random_() % 100 < stall_percent_; }

  // No output depends combinationally on an input, so outputs can be read before the edge.
  void cycle() {
    top_.m_axis_tready = !stalls();
    if (top_.m_axis_tvalid && top_.m_axis_tready) {
      std::printf("O %" PRIx64 "\n", static_cast<uint64_t>(top_.m_axis_tdata));
      if (top_.m_axis_tlast) {
        frames_++;
        std::fflush(stdout);
      }
    }
    clock_edge(top_);
    if (++waited_ > patience_) {
      std::printf("T 0\n");
      std::exit(0);
    }
  }

  void until(const CData& signal) {
    while (!signal) cycle();
    cycle();
    waited_ = 0;
  }

  Top top_;
  std::minstd_rand random_;
  unsigned stall_percent_;
  uint64_t patience_, waited_ = 0, frames_ = 0;
};

}  // namespace

// The first argument is the library that tile.cpp makes. Any others are the Verilog's.
int main(int argc, char** argv) {
  if (const char* failure = argc > 1 ? open_tiles(argv[1]) : "none was named") {
    std::fprintf(stderr, "cannot load the tile: %s\n", failure);
    return 1;
  }
  FILE* script = std::fopen("script.txt", "r");
  char op;
  uint64_t a, b;
  auto next = [&] { return std::fscanf(script, " %c %" SCNx64 " %" SCNx64, &op, &a, &b) == 3; };
  if (!script || !next()) return 1;
  VerilatedContext context;
  context.commandArgs(argc, argv);
  context.randReset(2);
  context.randSeed(1);
  Harness harness(&context, a, b);
  while (next()) {
    if (op == 'S') harness.stream(a);
    if (op == 'W') harness.write(a, b);
    if (op == 'R') harness.read(a);
    if (op == 'E') harness.await_frames(a);
  }
  return 0;
}
