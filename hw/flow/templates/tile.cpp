// One tile as a shared library, which harness.cpp loads. hw/flow/tiles.py says why.
#include <cstdint>
#include <cstring>

#include "Vtile.h"
#include "verilated.h"

extern "C" void* new_tile() {
  static VerilatedContext context;
  static int seed = 0;
  context.randReset(2);
  context.randSeed(++seed);
  return new Vtile(&context);
}

extern "C" void clock_tile(void* handle, const uint32_t* inputs, uint32_t* outputs) {
  Vtile& tile = *static_cast<Vtile*>(handle);
  std::memcpy(tile.inputs.data(), inputs, sizeof tile.inputs);
  tile.clk = 0;
  tile.eval();
  tile.clk = 1;
  tile.eval();
  std::memcpy(outputs, tile.outputs.data(), sizeof tile.outputs);
}
