/* Printing on the SoC's serial port. */
#include <generated/csr.h>

static inline void print(const char *text) {
  for (; *text; text++) {
    while (uart_txfull_read()) {
    }
    uart_rxtx_write((uint8_t)*text);
  }
}

static inline void print_hex(const char *label, uint32_t value, int digits) {
  print(label);
  while (digits--) {
    const char digit[] = {"0123456789abcdef"[value >> 4 * digits & 15], 0};
    print(digit);
  }
}

static inline void flush_console(void) {
  while (!uart_txempty_read()) {
  }
}
