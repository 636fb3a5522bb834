/* SPDX-License-Identifier: Apache-2.0 */
#include "syncomp_litex.h"

#include <generated/csr.h>
#include <generated/mem.h>
#include <generated/soc.h>
#include <system.h>

#ifndef SYNCOMP_LITEX_PATIENCE
#define SYNCOMP_LITEX_PATIENCE 10000000
#endif

#define STATUS(name) (1u << CSR_SYNCOMP_STATUS_##name##_OFFSET)
#define FRAME_EVENT (1u << CSR_SYNCOMP_EV_PENDING_FRAME_OFFSET)

static int are_replies_cached;

static void stop(void *context) {
  (void)context;
  syncomp_run_write(0);
  while (syncomp_status_read() & STATUS(IS_RUNNING)) {
  }
  syncomp_ev_pending_write(FRAME_EVENT);
}

/* A call that moves words by itself comes before any frame that was never ended. */
static int is_set(uint32_t bit) {
  const uint32_t status = syncomp_status_read();
  if (!(status & STATUS(IS_RUNNING))) return (status & bit) != 0;
  stop(0);
  return 0;
}

static int put(void *context, uint64_t word) {
  (void)context;
  if (!is_set(STATUS(HAS_ROOM))) return 0;
  syncomp_word_in_write(word);
  return 1;
}

static int get(void *context, uint64_t *word) {
  (void)context;
  if (!is_set(STATUS(HAS_WORD))) return 0;
  *word = syncomp_word_out_read();
  syncomp_take_write(1);
  return 1;
}

/* LiteX's CPUs write through their caches, or else their DMA is coherent. */
static void start(void *context, const uint64_t *words, uint32_t count, uint64_t *replies,
                  uint32_t room) {
  const uint32_t address = (uint32_t)(uintptr_t)replies;
  (void)context;
  are_replies_cached = address - (uint32_t)SYNCOMP_UNCACHED_BASE >= (uint32_t)SYNCOMP_UNCACHED_SIZE;
  syncomp_words_write((uint32_t)(uintptr_t)words);
  syncomp_word_count_write(count);
  syncomp_replies_write(address);
  syncomp_reply_room_write(room);
  __sync_synchronize();
  syncomp_run_write(1);
}

/* Not inlined, as a VexRiscv starts a flush just behind a branch, even one that is skipped. */
static __attribute__((noinline)) void flush(void) { flush_cpu_dcache(); }

static uint32_t received(void *context) {
  (void)context;
  if (!(syncomp_ev_pending_read() & FRAME_EVENT)) return 0;
  syncomp_ev_pending_write(FRAME_EVENT);
  if (are_replies_cached) flush();
  __sync_synchronize();
  return syncomp_received_read();
}

const syncomp_device syncomp_litex_device = {(volatile void *)SYNCOMP_BASE, put, get, 0,
                                             SYNCOMP_LITEX_PATIENCE};
const syncomp_dma syncomp_litex_dma = {start, received, stop, 0};
