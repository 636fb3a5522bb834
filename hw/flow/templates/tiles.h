// What the tiles' stand-ins call. hw/flow/tiles.py says why they exist.
#include <dlfcn.h>

#include <cstdint>

static void* (*new_tile)();
static void (*clock_tile)(void*, const uint32_t*, uint32_t*);

extern "C" void* load_tile() { return new_tile(); }

extern "C" void step_tile(void* tile, const uint32_t* inputs, uint32_t* outputs) {
  clock_tile(tile, inputs, outputs);
}

// Takes the library that tile.cpp makes. Returns null, or what went wrong.
extern "C" const char* open_tiles(const char* path) {
  void* library = dlopen(path, RTLD_NOW | RTLD_LOCAL);
  if (!library) return dlerror();
  new_tile = reinterpret_cast<decltype(new_tile)>(dlsym(library, "new_tile"));
  clock_tile = reinterpret_cast<decltype(clock_tile)>(dlsym(library, "clock_tile"));
  return nullptr;
}
