/* SPDX-License-Identifier: Apache-2.0 */
#include "syncomp.h"

#include "syncomp_regs.h"
#include "syncomp_words.h"

#define REGISTERS(device) ((volatile syncomp_t *)(device)->registers)
#define FIELD(word, name) \
  ((uint32_t)((word) >> SYNCOMP_##name##_LSB) & ((1u << SYNCOMP_##name##_WIDTH) - 1))
#define GEOMETRY(word, name) \
  (((word) & SYNCOMP__GEOMETRY__##name##_bm) >> SYNCOMP__GEOMETRY__##name##_bp)
#define ERRORS (SYNCOMP__FLAGS__OVERFLOW_bm - 1u)
#define SIGN 0x8000u
#define EXPONENT 0x7c00u

/* A stream under way. Results are collected while it is sent, or a full m_axis would stall it. */
typedef struct {
  const syncomp_device *device;
  const syncomp_image *image;
  uint16_t *results; /* null outside a frame */
  uint32_t polls;
  int ended;
  syncomp_result outcome;
} transfer;

static transfer begin(const syncomp_device *device, const syncomp_image *image, uint16_t *results) {
  transfer t;
  t.device = device;
  t.image = image;
  t.results = results;
  t.polls = 0;
  t.ended = 0;
  t.outcome = SYNCOMP_OK;
  return t;
}

static void store(transfer *t, uint64_t word) {
  uint32_t tag = FIELD(word, PACKET_AD_Y) << 4 | FIELD(word, PACKET_AD_X);
  uint32_t place = t->image->result_count;
  if (tag < t->image->window_count) {
    const syncomp_window *window = &t->image->windows[tag];
    place = window->first + FIELD(word, EVENT_C_SRC) * window->plane +
            FIELD(word, EVENT_Y_MIN) * window->row + FIELD(word, EVENT_X_MIN);
  }
  if (place < t->image->result_count) {
    t->results[place] = (uint16_t)FIELD(word, EVENT_V);
  } else {
    t->outcome = SYNCOMP_CHIP_ERROR;
  }
}

/* Takes a result, if one waits. Returns zero once patience has run out. */
static int poll(transfer *t) {
  uint64_t word;
  if (!t->device->get(t->device->context, &word)) {
    if (t->device->patience && ++t->polls > t->device->patience) t->outcome = SYNCOMP_TIME_OUT;
  } else {
    t->polls = 0;
    if (FIELD(word, PACKET_KIND) == SYNCOMP_KIND_END) {
      t->ended = 1;
    } else if (t->results) {
      store(t, word);
    }
  }
  return t->outcome != SYNCOMP_TIME_OUT;
}

static void send(transfer *t, const uint64_t *words, uint32_t count) {
  while (count && t->outcome != SYNCOMP_TIME_OUT) {
    if (t->device->put(t->device->context, *words)) {
      words++;
      count--;
      t->polls = 0;
    } else {
      poll(t);
    }
  }
}

static syncomp_result finish(transfer *t) {
  volatile syncomp_t *registers = REGISTERS(t->device);
  uint32_t flags;
  while (!t->ended && poll(t)) {
  }
  flags = registers->flags;
  registers->flags = flags & ~ERRORS;
  if (t->outcome != SYNCOMP_OK) return t->outcome;
  if (flags & ERRORS) return SYNCOMP_CHIP_ERROR;
  return flags & SYNCOMP__FLAGS__OVERFLOW_bm ? SYNCOMP_OVERFLOW : SYNCOMP_OK;
}

/* An END closes the stream, as its words may still lie in a queue of your SoC. */
static syncomp_result send_and_wait(const syncomp_device *device, const syncomp_image *image,
                                    const uint64_t *words, uint32_t count) {
  const uint64_t end = SYNCOMP_OP_END;
  transfer t = begin(device, image, 0);
  send(&t, words, count);
  send(&t, &end, 1);
  return finish(&t);
}

syncomp_result syncomp_reset(const syncomp_device *device) {
  volatile syncomp_t *registers = REGISTERS(device);
  transfer t = begin(device, 0, 0);
  uint64_t word;
  if (registers->identity != SYNCOMP__IDENTITY__VALUE_reset) return SYNCOMP_NOT_FOUND;
  registers->control = SYNCOMP__CONTROL__SOFT_RESET_bm;
  while (!(registers->status & SYNCOMP__STATUS__IDLE_bm) && poll(&t)) {
  }
  while (device->get(device->context, &word)) {
  }
  return t.outcome;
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

syncomp_result syncomp_clear(const syncomp_device *device, const syncomp_image *image) {
  const uint64_t *words = image->load + image->load_count - image->clear_count;
  return send_and_wait(device, image, words, image->clear_count);
}

static int are_finite(const uint16_t *values, uint32_t count) {
  while (count && (values[count - 1] & EXPONENT) != EXPONENT) count--;
  return !count;
}

static syncomp_result run_frame(const syncomp_device *device, const syncomp_image *image,
                                const uint16_t *inputs, uint16_t *results) {
  transfer t = begin(device, image, results);
  const uint64_t *commands = image->commands;
  const int32_t *index = image->input_index;
  uint32_t n, left;
  /* Volatile, or the compiler would call memset. */
  for (n = 0; n < image->result_count; n++) ((volatile uint16_t *)results)[n] = 0;
  for (n = 0; n < image->segment_count; n++) {
    send(&t, commands, image->segments[n].commands);
    commands += image->segments[n].commands;
    for (left = image->segments[n].values; left; left -= 4, index += 4) {
      uint64_t word = 0;
      int lane;
      for (lane = 3; lane >= 0; lane--) {
        word = word << 16 | (index[lane] < 0 ? 0u : inputs[index[lane]]);
      }
      send(&t, &word, 1);
    }
  }
  return finish(&t);
}

syncomp_result syncomp_run(const syncomp_device *device, const syncomp_image *image,
                           const uint16_t *inputs, uint16_t *results) {
  if (image->is_video || !are_finite(inputs, image->input_count)) return SYNCOMP_BAD_INPUT;
  return run_frame(device, image, inputs, results);
}

syncomp_result syncomp_run_video(const syncomp_device *device, const syncomp_image *image,
                                 syncomp_video *video, const uint16_t *inputs, uint16_t *results) {
  const int64_t too_large = (int64_t)65520 << 24;
  const syncomp_input *input = image->inputs;
  const int afresh = !video->frames || video->frames == image->resync;
  syncomp_result outcome, worst = SYNCOMP_OK;
  uint32_t n, end = input->size;
  if (!image->is_video || !are_finite(inputs, image->input_count)) return SYNCOMP_BAD_INPUT;
  if (afresh && (outcome = syncomp_clear(device, image)) != SYNCOMP_OK) return outcome;
  video->frames = afresh || !image->resync ? 1 : video->frames + 1;
  for (n = 0; n < image->input_count; n++) {
    const uint16_t before = afresh ? 0 : video->sent[n];
    const int64_t exact = syncomp_to_fixed(inputs[n]) - syncomp_to_fixed(before);
    const uint16_t change = syncomp_from_fixed(exact);
    int sends;
    if (n == end) end += (++input)->size;
    if (exact >= too_large || exact <= -too_large) worst = SYNCOMP_OVERFLOW;
    sends = (change & ~SIGN) > input->threshold;
    video->changes[n] = sends ? change : 0;
    video->sent[n] = sends ? inputs[n] : before;
  }
  outcome = run_frame(device, image, video->changes, results);
  return outcome == SYNCOMP_OK ? worst : outcome;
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
