/* Loads the example network and classifies one digit. */
#include "syncomp.h"

#define STREAMS ((volatile uint32_t *)0x20000000)
#define CONSOLE (*(volatile uint32_t *)0x30000000)

extern const syncomp_image digits_image; /* from `syncomp compile --c-array digits.c` */
extern const uint8_t pixels[64];         /* 0 to 16 */

static int put(void *context, uint64_t word) {
  (void)context;
  if (!(STREAMS[4] & 1)) return 0;
  STREAMS[0] = (uint32_t)word;
  STREAMS[1] = (uint32_t)(word >> 32);
  return 1;
}

static int get(void *context, uint64_t *word) {
  (void)context;
  if (!(STREAMS[4] & 2)) return 0;
  *word = STREAMS[2];
  *word |= (uint64_t)STREAMS[3] << 32;
  return 1;
}

static void print(const char *label, uint32_t value, int digits) {
  while (*label) CONSOLE = (uint32_t)*label++;
  while (digits--) CONSOLE = (uint32_t) "0123456789abcdef"[value >> 4 * digits & 15];
}

int main(void) {
  static const syncomp_device device = {(volatile void *)0x10000000, put, get, 0, 100000};
  const syncomp_output *logits = &digits_image.outputs[0];
  uint16_t inputs[64], results[10];
  syncomp_result outcome;
  uint32_t n;

  for (n = 0; n < 64; n++) inputs[n] = syncomp_from_fixed((int64_t)pixels[n] << 20);
  outcome = syncomp_load(&device, &digits_image);
  if (outcome == SYNCOMP_OK) outcome = syncomp_run(&device, &digits_image, inputs, results);
  print("outcome ", outcome, 1);
  if (outcome == SYNCOMP_OK) {
    for (n = 0; n < 10; n++) print(n ? " " : "\nlogits ", syncomp_value(logits, results, n), 4);
    print("\ndigit ", syncomp_argmax(logits, results), 1);
  }
  print("\n", 0, 0);
  return 0;
}
