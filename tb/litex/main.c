/* Classifies a few digits. Each frame goes by DMA, and is finished in the interrupt. */
#include <irq.h>

#include "console.h"
#include "pixels.h" /* 64 for each digit, from 0 to 16 */
#include "syncomp_litex.h"

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define PATIENCE 100000

extern const syncomp_image digits_image;

static syncomp_frame frame;
static uint64_t words[128];
static uint64_t replies[16] __attribute__((section(".uncached")));
static uint16_t results[10];
static volatile syncomp_result outcome;

__attribute__((interrupt)) void on_interrupt(void) { outcome = syncomp_finish(&frame); }

/* The CPU is free in here. The simulation counts every other cycle of a frame as busy. */
__attribute__((noinline)) void do_other_work(void) {
  uint32_t turns = PATIENCE;
  while (outcome == SYNCOMP_PENDING && --turns) {
  }
}

static syncomp_result classify(const uint16_t *inputs) {
  syncomp_result started = syncomp_fill(&frame, inputs);
  outcome = SYNCOMP_PENDING;
  if (started == SYNCOMP_OK) started = syncomp_start(&frame);
  if (started != SYNCOMP_OK) return started;
  do_other_work();
  if (outcome == SYNCOMP_PENDING) {
    irq_setie(0);
    syncomp_cancel(&frame);
    irq_setie(1);
  }
  return syncomp_collect(&frame, results);
}

__attribute__((noinline)) void report(void) {
  const syncomp_output *logits = &digits_image.outputs[0];
  uint32_t n;
  print_hex("outcome ", outcome, 1);
  if (outcome == SYNCOMP_OK) {
    print_hex(", digit ", syncomp_argmax(logits, results), 1);
    print(", logits");
    for (n = 0; n < logits->size; n++) print_hex(" ", syncomp_value(logits, results, n), 4);
  }
  print("\r\n");
}

int main(void) {
  uint16_t inputs[64];
  uint32_t digit, n;
  outcome = syncomp_load(&syncomp_litex_device, &digits_image);
  if (outcome == SYNCOMP_OK) {
    outcome = syncomp_prepare(&frame, &syncomp_litex_device, &syncomp_litex_dma, &digits_image,
                              words, COUNT(words), replies, COUNT(replies));
  }
  if (outcome != SYNCOMP_OK) report();
  irq_setmask(1u << SYNCOMP_INTERRUPT);
  irq_setie(1);
  for (digit = 0; digit < DIGITS && outcome == SYNCOMP_OK; digit++) {
    for (n = 0; n < 64; n++) inputs[n] = syncomp_from_fixed((int64_t)pixels[64 * digit + n] << 20);
    outcome = classify(inputs);
    report();
  }
  flush_console();
  return 0;
}
