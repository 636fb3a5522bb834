/* Cuts frames short in every way, at many moments. The LiteX core must recover from each. */
#include <generated/mem.h>

#include "console.h"
#include "pixels.h"
#include "syncomp_litex.h"
#include "syncomp_regs.h"

extern const syncomp_image digits_image;

static const syncomp_device *const device = &syncomp_litex_device;
static syncomp_frame frame;
static uint64_t words[128], replies[16]; /* in cached memory, unlike main.c's */
static uint16_t inputs[2][64], expected[2][10];
static uint32_t frames;

/* This firmware polls. The simulation only wants these names. */
__attribute__((interrupt)) void on_interrupt(void) {}
void do_other_work(void) {}
void report(void) {}

static void start(void) {
  syncomp_fill(&frame, inputs[++frames % 2]);
  syncomp_start(&frame);
}

/* One letter for the outcome, and X for wrong results that were called right. */
static const char *ending(void) {
  uint16_t results[10];
  uint32_t n, polls = 1000;
  while (syncomp_finish(&frame) == SYNCOMP_PENDING && --polls) {
  }
  syncomp_cancel(&frame);
  switch (syncomp_collect(&frame, results)) {
    case SYNCOMP_OK: break;
    case SYNCOMP_TIME_OUT: return "T";
    case SYNCOMP_CHIP_ERROR: return "E";
    default: return "?";
  }
  for (n = 0; n < 10; n++) {
    if (results[n] != expected[frames % 2][n]) return "X";
  }
  return ".";
}

static void cancel(void) { syncomp_cancel(&frame); }
static void reset(void) { syncomp_reset(device); }
static void soft_reset(void) {
  ((volatile syncomp_t *)SYNCOMP_BASE)->control = SYNCOMP__CONTROL__SOFT_RESET_bm;
}

static void try(const char *name, void (*fault)(void)) {
  static const uint16_t delays[] = {0, 1, 2, 3, 5, 8, 40, 150, 700};
  uint32_t n;
  print(name);
  print(":");
  for (n = 0; n < sizeof delays / sizeof *delays; n++) {
    volatile uint32_t turns = delays[n];
    start();
    while (turns--) {
    }
    fault();
    print(" ");
    print(ending());
    syncomp_reset(device);
    start();
    print(ending());
  }
  print("\r\n");
}

int main(void) {
  uint32_t n;
  syncomp_load(device, &digits_image);
  for (n = 0; n < 128; n++) inputs[n / 64][n % 64] = syncomp_from_fixed((int64_t)pixels[n] << 20);
  for (n = 0; n < 2; n++) syncomp_run(device, &digits_image, inputs[n], expected[n]);
  syncomp_prepare(&frame, device, &syncomp_litex_dma, &digits_image, words, 128, replies, 16);
  /* With no load between them, the last frame's replies are still in the data cache. */
  for (n = 0; n < 4; n++) {
    start();
    print(ending());
  }
  print("\r\n");
  try("cancel", cancel);
  try("reset", reset);
  try("soft reset", soft_reset);
  flush_console();
  return 0;
}
