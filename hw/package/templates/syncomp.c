/* SPDX-License-Identifier: Apache-2.0 */
#include "syncomp.h"

#include "syncomp_regs.h"
#include "syncomp_words.h"

/* Each register is reached by one aligned 32-bit access. */
#define REGISTERS(device) ((volatile syncomp_t *)(device)->registers)
#define FIELD(word, name) \
  ((uint32_t)((word) >> SYNCOMP_##name##_LSB) & ((1u << SYNCOMP_##name##_WIDTH) - 1))
#define PLACED(value, name) ((uint64_t)(value) << SYNCOMP_##name##_LSB)
#define GEOMETRY(word, name) \
  (((word) & SYNCOMP__GEOMETRY__##name##_bm) >> SYNCOMP__GEOMETRY__##name##_bp)
#define ERRORS ((SYNCOMP__FLAGS__OVERFLOW_bm - 1u) | SYNCOMP__FLAGS__BAD_CRC_bm)
#define TAG SYNCOMP__NOTES__TAG_bm
#define BUSY SYNCOMP__NOTES__BUSY_bm
#define STALE SYNCOMP__NOTES__STALE_bm
#define CLEARED SYNCOMP__NOTES__CLEARED_bm
#define EMPTY SYNCOMP__NOTES__EMPTY_bm
#define SIGN 0x8000u
#define EXPONENT 0x7c00u

/* One call's stream. Results are collected while it is sent, or a full m_axis would stall it.
 *
 * The chip's `notes` say that the call is under way until it has succeeded. So a later call knows
 * of any that failed, or that never returned. Its `end` has a new tag, which tells its words from
 * older ones in your SoC's queues. */
typedef struct {
  const syncomp_device *device;
  const syncomp_image *image;
  uint16_t *results; /* null outside a frame */
  uint32_t tag;      /* zero on a chip with no `notes` */
  uint32_t polls;
  uint32_t flags; /* that the end reported */
  int has_ended, has_timed_out, saw_stray_word;
} transfer;

/* A read of a register that is not there may be a bus error, so `control` is asked first. */
static int has_notes(const syncomp_device *device) {
  REGISTERS(device)->control = SYNCOMP__CONTROL__ECHO_bm;
  return (REGISTERS(device)->control & SYNCOMP__CONTROL__ECHO_bm) && REGISTERS(device)->version;
}

static uint32_t read_notes(const syncomp_device *device) {
  return has_notes(device) ? (uint32_t)REGISTERS(device)->notes : 0;
}

static void begin(transfer *t, const syncomp_device *device, const syncomp_image *image,
                  uint16_t *results) {
  t->device = device;
  t->image = image;
  t->results = results;
  t->tag = t->polls = t->flags = 0;
  t->has_ended = t->has_timed_out = t->saw_stray_word = 0;
  if (has_notes(device)) {
    const uint32_t last_tag = REGISTERS(device)->notes & TAG;
    t->tag = last_tag == TAG ? 1 : last_tag + 1;
    REGISTERS(device)->notes = t->tag | BUSY | STALE;
  }
}

/* A CPU with no multiplier would call a library for `*`. */
static uint32_t times(uint32_t small, uint32_t other) {
  uint32_t product = 0;
  for (; small; small >>= 1, other <<= 1) {
    if (small & 1) product += other;
  }
  return product;
}

static void store(transfer *t, uint64_t word) {
  uint32_t number = FIELD(word, PACKET_AD_Y) << 4 | FIELD(word, PACKET_AD_X);
  uint32_t place = t->image->result_count;
  if (number < t->image->window_count) {
    const syncomp_window *window = &t->image->windows[number];
    place = window->first + times(FIELD(word, EVENT_C_SRC), window->plane) +
            times(FIELD(word, EVENT_Y_MIN), window->row) + FIELD(word, EVENT_X_MIN);
  }
  if (place < t->image->result_count) {
    t->results[place] = (uint16_t)FIELD(word, EVENT_V);
  } else {
    t->saw_stray_word = 1;
  }
}

/* Takes a word, if one waits. */
static void poll(transfer *t) {
  uint64_t word;
  if (!t->device->get(t->device->context, &word)) {
    t->has_timed_out = t->device->patience && t->polls++ == t->device->patience;
    return;
  }
  t->polls = 0;
  if (FIELD(word, PACKET_KIND) != SYNCOMP_KIND_END) {
    if (t->results) store(t, word);
  } else if (FIELD(word, END_BODY_TAG) == t->tag) {
    t->has_ended = 1;
    t->flags = FIELD(word, END_BODY_FLAGS);
  } else {
    t->saw_stray_word = 1;
  }
}

static void send(transfer *t, const uint64_t *words, uint32_t count) {
  while (count && !t->has_timed_out) {
    if (t->device->put(t->device->context, *words)) {
      words++;
      count--;
      t->polls = 0;
    } else {
      poll(t);
    }
  }
}

static uint32_t parity(uint64_t word) {
  uint32_t bits = (uint32_t)word ^ (uint32_t)(word >> 32), half;
  for (half = 16; half; half >>= 1) bits ^= bits >> half;
  return bits & 1;
}

/* Sends an `end` command with the call's tag, and takes words until that comes back. */
static void end_with(transfer *t, uint64_t end) {
  end |= PLACED(t->tag, SYNC_COMMAND_TAG);
  if (FIELD(end, GUARD_GUARDED) && parity(end)) end ^= PLACED(1, GUARD_PARITY);
  send(t, &end, 1);
  while (!t->has_ended && !t->has_timed_out) poll(t);
}

/* For words that are no frame. They need an `end` too, as they may still lie in a queue. */
static void end(transfer *t) {
  const uint64_t guard = PLACED(1, GUARD_GUARDED) | PLACED(SYNCOMP_END_MARK, SYNC_COMMAND_MARK);
  end_with(t, SYNCOMP_OP_END | (t->tag ? guard : 0));
}

static syncomp_result outcome_of(const transfer *t) {
  volatile syncomp_t *registers = REGISTERS(t->device);
  uint32_t flags = registers->flags;
  registers->flags = flags & ~ERRORS;
  /* An interrupt handler may have acknowledged any flag already. */
  flags |= t->flags | (t->tag ? (uint32_t)registers->errors : 0);
  if (flags & ERRORS) return SYNCOMP_CHIP_ERROR;
  if (t->has_timed_out) return SYNCOMP_TIME_OUT;
  if (t->saw_stray_word) return SYNCOMP_CHIP_ERROR;
  /* If `busy` is clear, someone else has reset the chip. */
  if (t->tag && !(registers->notes & BUSY)) return SYNCOMP_CHIP_ERROR;
  return flags & SYNCOMP__FLAGS__OVERFLOW_bm ? SYNCOMP_OVERFLOW : SYNCOMP_OK;
}

/* `notes` are those for a success. A failure is noted again, in case a reset has erased that. */
static syncomp_result finish(const transfer *t, uint32_t notes) {
  const syncomp_result outcome = outcome_of(t);
  const int has_failed = outcome != SYNCOMP_OK && outcome != SYNCOMP_OVERFLOW;
  if (t->tag) REGISTERS(t->device)->notes = t->tag | (has_failed ? BUSY | STALE : notes);
  return outcome;
}

/* A chip with no `notes` cannot discard, so your queue to s_axis must be empty. */
static syncomp_result reset_without_notes(transfer *t) {
  volatile syncomp_t *registers = REGISTERS(t->device);
  uint64_t word;
  registers->control = SYNCOMP__CONTROL__SOFT_RESET_bm;
  while (!(registers->status & SYNCOMP__STATUS__IDLE_bm) && !t->has_timed_out) poll(t);
  while (t->device->get(t->device->context, &word)) {
  }
  return t->has_timed_out ? SYNCOMP_TIME_OUT : SYNCOMP_OK;
}

syncomp_result syncomp_reset(const syncomp_device *device) {
  volatile syncomp_t *registers = REGISTERS(device);
  uint32_t notes;
  transfer t;
  if (registers->identity != SYNCOMP__IDENTITY__VALUE_reset) return SYNCOMP_NOT_FOUND;
  notes = read_notes(device) & (STALE | CLEARED);
  begin(&t, device, 0, 0);
  if (!t.tag) return reset_without_notes(&t);
  if (registers->errors || registers->status & SYNCOMP__STATUS__IN_FRAME_bm) notes = STALE;
  registers->control = SYNCOMP__CONTROL__SOFT_RESET_bm | SYNCOMP__CONTROL__DISCARD_bm;
  registers->notes = t.tag | BUSY | STALE;
  end(&t);
  t.saw_stray_word = 0; /* those are what this call is there to drop */
  return finish(&t, notes);
}

static syncomp_result send_and_wait(const syncomp_device *device, const syncomp_image *image,
                                    const uint64_t *words, uint32_t count) {
  transfer t;
  begin(&t, device, image, 0);
  send(&t, words, count);
  end(&t);
  return finish(&t, CLEARED);
}

syncomp_result syncomp_load(const syncomp_device *device, const syncomp_image *image) {
  syncomp_result outcome = syncomp_reset(device);
  uint32_t geometry;
  if (outcome != SYNCOMP_OK) return outcome;
  geometry = REGISTERS(device)->geometry;
  if (image->columns > GEOMETRY(geometry, COLUMNS) || image->rows > GEOMETRY(geometry, ROWS) ||
      image->core_kb > GEOMETRY(geometry, CORE_KB) ||
      image->features & ~REGISTERS(device)->features) {
    return SYNCOMP_TOO_SMALL;
  }
  return send_and_wait(device, image, image->load, image->load_count);
}

/* After a failure, nothing runs until a reset. That keeps the memory, which may be damaged. */
static syncomp_result make_ready(const syncomp_device *device, const syncomp_image *image) {
  const uint32_t notes = read_notes(device);
  if (notes & BUSY) return SYNCOMP_CHIP_ERROR;
  if (notes & STALE) return syncomp_load(device, image);
  return notes & EMPTY ? SYNCOMP_CHIP_ERROR : SYNCOMP_OK;
}

syncomp_result syncomp_clear(const syncomp_device *device, const syncomp_image *image) {
  const uint64_t *words = image->load + image->load_count - image->clear_count;
  const syncomp_result outcome = make_ready(device, image);
  return outcome == SYNCOMP_OK ? send_and_wait(device, image, words, image->clear_count) : outcome;
}

static int are_finite(const uint16_t *values, uint32_t count) {
  while (count && (values[count - 1] & EXPONENT) != EXPONENT) count--;
  return !count;
}

static syncomp_result run_frame(const syncomp_device *device, const syncomp_image *image,
                                const uint16_t *inputs, uint16_t *results) {
  const uint64_t *commands = image->commands;
  const int32_t *index = image->input_index;
  const syncomp_segment *segment, *last = image->segments + image->segment_count - 1;
  uint32_t n;
  transfer t;
  begin(&t, device, image, results);
  /* Volatile, or the compiler would call memset. */
  for (n = 0; n < image->result_count; n++) ((volatile uint16_t *)results)[n] = 0;
  for (segment = image->segments; segment != last; segment++) {
    send(&t, commands, segment->commands);
    commands += segment->commands;
    for (n = 0; n < segment->values; n += 4, index += 4) {
      uint64_t word = 0;
      int lane;
      for (lane = 3; lane >= 0; lane--) {
        word = word << 16 | (index[lane] < 0 ? 0u : inputs[index[lane]]);
      }
      send(&t, &word, 1);
    }
  }
  /* The last segment has no values, and its last command is the frame's `end`. */
  send(&t, commands, last->commands - 1);
  end_with(&t, commands[last->commands - 1]);
  return finish(&t, 0);
}

syncomp_result syncomp_run(const syncomp_device *device, const syncomp_image *image,
                           const uint16_t *inputs, uint16_t *results) {
  syncomp_result outcome;
  if (image->is_video || !are_finite(inputs, image->input_count)) return SYNCOMP_BAD_INPUT;
  outcome = make_ready(device, image);
  return outcome == SYNCOMP_OK ? run_frame(device, image, inputs, results) : outcome;
}

/* Fills in `video->changes`. Returns nonzero if one was saturated. */
static int find_changes(const syncomp_image *image, syncomp_video *video, const uint16_t *inputs,
                        int afresh) {
  const int64_t too_large = (int64_t)65520 << 24;
  const syncomp_input *input = image->inputs;
  uint32_t n, next_input = input->size;
  int saturated = 0;
  for (n = 0; n < image->input_count; n++) {
    const uint16_t before = afresh ? 0 : video->sent[n];
    const int64_t exact = syncomp_to_fixed(inputs[n]) - syncomp_to_fixed(before);
    const uint16_t change = syncomp_from_fixed(exact);
    int sends;
    if (n == next_input) next_input += (++input)->size;
    saturated |= exact >= too_large || exact <= -too_large;
    sends = (change & ~SIGN) > input->threshold;
    video->changes[n] = sends ? change : 0;
    video->sent[n] = sends ? inputs[n] : before;
  }
  return saturated;
}

syncomp_result syncomp_run_video(const syncomp_device *device, const syncomp_image *image,
                                 syncomp_video *video, const uint16_t *inputs, uint16_t *results) {
  const uint32_t frames = video->frames;
  syncomp_result outcome;
  int afresh, saturated;
  if (!image->is_video || !are_finite(inputs, image->input_count)) return SYNCOMP_BAD_INPUT;
  video->frames = 0; /* so that the next frame starts afresh, unless this one succeeds */
  if ((outcome = make_ready(device, image)) != SYNCOMP_OK) return outcome;
  afresh = !frames || frames == image->resync || read_notes(device) & CLEARED;
  if (afresh && (outcome = syncomp_clear(device, image)) != SYNCOMP_OK) return outcome;
  saturated = find_changes(image, video, inputs, afresh);
  outcome = run_frame(device, image, video->changes, results);
  if (outcome != SYNCOMP_OK && outcome != SYNCOMP_OVERFLOW) return outcome;
  video->frames = afresh || !image->resync ? 1 : frames + 1;
  return saturated ? SYNCOMP_OVERFLOW : outcome;
}

uint16_t syncomp_value(const syncomp_output *output, const uint16_t *results, uint32_t n) {
  return output->index[n] < 0 ? 0 : results[output->index[n]];
}

static int32_t rank(uint16_t half) {
  int32_t size = (int32_t)(half & ~SIGN);
  return half & SIGN ? -size : size;
}

uint32_t syncomp_argmax(const syncomp_output *output, const uint16_t *results) {
  uint32_t n, best = 0;
  for (n = 1; n < output->size; n++) {
    if (rank(syncomp_value(output, results, n)) > rank(syncomp_value(output, results, best))) {
      best = n;
    }
  }
  return best;
}

/* These two shift by one bit at a time, as a 32-bit CPU would call a library for more. */
uint16_t syncomp_from_fixed(int64_t fixed) {
  uint64_t size = fixed < 0 ? -(uint64_t)fixed : (uint64_t)fixed;
  uint32_t bits = 0, guard = 0, sticky = 0;
  for (; size >= 0x800; size >>= 1, bits += 0x400) {
    sticky |= guard;
    guard = size & 1;
  }
  bits += (uint32_t)size;
  bits += guard & (sticky | bits);
  return (uint16_t)((bits < EXPONENT ? bits : EXPONENT - 1) | (fixed < 0 ? SIGN : 0));
}

int64_t syncomp_to_fixed(uint16_t half) {
  uint32_t exponent = (half & EXPONENT) >> 10;
  int64_t size = (half & 0x3ff) | (exponent ? 0x400 : 0);
  for (; exponent > 1; exponent--) size += size;
  return half & SIGN ? -size : size;
}
