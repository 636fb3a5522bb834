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
#define FOUR_OF(half) ((half) * UINT64_C(0x0001000100010001))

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

/* Notes that a call is under way, and returns its tag. `notes` are those from before. */
static uint32_t claim(const syncomp_device *device, uint32_t notes) {
  const uint32_t tag = (notes & TAG) == TAG ? 1 : (notes & TAG) + 1;
  REGISTERS(device)->notes = tag | BUSY | STALE;
  return tag;
}

static void begin(transfer *t, const syncomp_device *device, const syncomp_image *image,
                  uint16_t *results) {
  t->device = device;
  t->image = image;
  t->results = results;
  t->tag = has_notes(device) ? claim(device, REGISTERS(device)->notes) : 0;
  t->polls = t->flags = 0;
  t->has_ended = t->has_timed_out = t->saw_stray_word = 0;
}

static uint32_t times(uint32_t small, uint32_t other) {
#if defined(__riscv_mul) || defined(__arm__) || defined(__aarch64__)
  return small * other;
#else /* A CPU with no multiplier would call a library for `*`. */
  uint32_t product = 0;
  for (; small; small >>= 1, other <<= 1) {
    if (small & 1) product += other;
  }
  return product;
#endif
}

/* The chip sends no zeros. */
static void clear_results(const syncomp_image *image, uint16_t *results) {
  volatile uint16_t *result = results; /* or the compiler would call memset */
  const uint16_t *const end = results + image->result_count;
  while (result != end) *result++ = 0;
}

/* Returns zero if the word is none of the image's results. */
static inline int store(const syncomp_image *image, uint16_t *results, uint64_t word) {
  const uint32_t number = FIELD(word, PACKET_AD_Y) << 4 | FIELD(word, PACKET_AD_X);
  const syncomp_window *window;
  uint32_t place;
  if (FIELD(word, PACKET_KIND) != SYNCOMP_KIND_RESULT || number >= image->window_count) return 0;
  window = &image->windows[number];
  place = window->first + times(FIELD(word, EVENT_C_SRC), window->plane) +
          times(FIELD(word, EVENT_Y_MIN), window->row) + FIELD(word, EVENT_X_MIN);
  if (place >= image->result_count) return 0;
  results[place] = (uint16_t)FIELD(word, EVENT_V);
  return 1;
}

static int is_end_of(uint32_t tag, uint64_t word) {
  return FIELD(word, PACKET_KIND) == SYNCOMP_KIND_END && FIELD(word, END_BODY_TAG) == tag;
}

/* Takes a word, if one waits. */
static void poll(transfer *t) {
  uint64_t word;
  if (!t->device->get(t->device->context, &word)) {
    t->has_timed_out = t->device->patience && t->polls++ == t->device->patience;
    return;
  }
  t->polls = 0;
  if (is_end_of(t->tag, word)) {
    t->has_ended = 1;
    t->flags = FIELD(word, END_BODY_FLAGS);
  } else if (t->results) {
    t->saw_stray_word |= !store(t->image, t->results, word);
  } else {
    t->saw_stray_word |= FIELD(word, PACKET_KIND) == SYNCOMP_KIND_END;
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

/* An `end` command with a tag in place of zero, and with its parity kept. */
static uint64_t tagged(uint64_t end, uint32_t tag) {
  uint32_t ones = tag ^ tag >> 8;
  ones ^= ones >> 4;
  ones ^= ones >> 2;
  ones ^= ones >> 1;
  end |= PLACED(tag, SYNC_COMMAND_TAG);
  return end ^ PLACED(ones & FIELD(end, GUARD_GUARDED), GUARD_PARITY);
}

/* Sends an `end` command with the call's tag, and takes words until that comes back. */
static void end_with(transfer *t, uint64_t end) {
  end = tagged(end, t->tag);
  send(t, &end, 1);
  while (!t->has_ended && !t->has_timed_out) poll(t);
}

/* For words that are no frame. They need an `end` too, as they may still lie in a queue. */
static void end(transfer *t) {
  end_with(t, t->tag ? SYNCOMP_GUARDED_END : SYNCOMP_OP_END);
}

static int has_failed(syncomp_result outcome) {
  return outcome != SYNCOMP_OK && outcome != SYNCOMP_OVERFLOW;
}

/* A failure is noted again, in case a reset has erased that. It takes a new tag, so that a frame
 * which has started since then fails too. */
static syncomp_result fail(const syncomp_device *device, uint32_t tag, syncomp_result failure) {
  if (tag) {
    const uint32_t newest_tag = REGISTERS(device)->notes & TAG;
    claim(device, newest_tag ? newest_tag : tag);
  }
  return failure;
}

/* Ends the call that has this tag. `flags` are its end's, `so_far` is what the streams have shown,
 * and `notes` are those for a success. */
static inline syncomp_result conclude(const syncomp_device *device, uint32_t tag, uint32_t flags,
                                      syncomp_result so_far, uint32_t notes, int is_frame) {
  volatile syncomp_t *registers = REGISTERS(device);
  const uint32_t raised = registers->flags;
  registers->flags = raised & ~ERRORS;
  /* An interrupt handler may have acknowledged any flag already. */
  flags |= raised | (tag ? (uint32_t)registers->errors : 0);
  if (flags & ERRORS) return fail(device, tag, SYNCOMP_CHIP_ERROR);
  if (so_far != SYNCOMP_OK) return fail(device, tag, so_far);
  if (tag) {
    /* Someone else may have reset the chip, or made a call of their own. And a soft reset hides the
     * error of a joined chip that has lost its memory, but not `empty`. */
    if ((registers->notes & (TAG | BUSY | (is_frame ? EMPTY : 0))) != (tag | BUSY)) {
      return fail(device, tag, SYNCOMP_CHIP_ERROR);
    }
    registers->notes = tag | notes;
  }
  return flags & SYNCOMP__FLAGS__OVERFLOW_bm ? SYNCOMP_OVERFLOW : SYNCOMP_OK;
}

static syncomp_result finish(const transfer *t, uint32_t notes) {
  const syncomp_result of_words = t->saw_stray_word ? SYNCOMP_CHIP_ERROR : SYNCOMP_OK;
  return conclude(t->device, t->tag, t->flags, t->has_timed_out ? SYNCOMP_TIME_OUT : of_words,
                  notes, t->results != 0);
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

/* For up to four values at once. Only the highest exponent carries into the place of the sign. */
static uint64_t not_finite(uint64_t values) {
  return ((values & FOUR_OF(EXPONENT)) + FOUR_OF(SIGN - EXPONENT)) & FOUR_OF(SIGN);
}

static int are_finite(const uint16_t *values, uint32_t count) {
  while (count && !not_finite(values[count - 1])) count--;
  return !count;
}

static uint32_t input_at(int32_t place, const uint16_t *inputs) {
  return place < 0 ? 0u : inputs[place];
}

/* The four inputs that a word of the stream holds. */
static inline uint64_t input_word(const int32_t *index, const uint16_t *inputs) {
  const uint32_t low = input_at(index[1], inputs) << 16 | input_at(index[0], inputs);
  const uint32_t high = input_at(index[3], inputs) << 16 | input_at(index[2], inputs);
  return (uint64_t)high << 32 | low;
}

static syncomp_result run_frame(const syncomp_device *device, const syncomp_image *image,
                                const uint16_t *inputs, uint16_t *results) {
  const uint64_t *commands = image->commands;
  const int32_t *index = image->input_index;
  const syncomp_segment *segment, *last = image->segments + image->segment_count - 1;
  uint32_t n;
  transfer t;
  begin(&t, device, image, results);
  clear_results(image, results);
  for (segment = image->segments; segment != last; segment++) {
    send(&t, commands, segment->commands);
    commands += segment->commands;
    for (n = 0; n < segment->values; n += 4, index += 4) {
      const uint64_t word = input_word(index, inputs);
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

/* Gets the chip and `video->changes` ready for a frame. Until that has succeeded, `video->frames`
 * is zero, so that the next one would start afresh. `frames` is what it should be after. */
static syncomp_result begin_video(const syncomp_device *device, const syncomp_image *image,
                                  syncomp_video *video, const uint16_t *inputs, uint32_t *frames) {
  const uint32_t before = video->frames;
  syncomp_result outcome;
  int afresh;
  if (!image->is_video || !are_finite(inputs, image->input_count)) return SYNCOMP_BAD_INPUT;
  video->frames = 0;
  if ((outcome = make_ready(device, image)) != SYNCOMP_OK) return outcome;
  afresh = !before || before == image->resync || read_notes(device) & CLEARED;
  if (afresh && (outcome = syncomp_clear(device, image)) != SYNCOMP_OK) return outcome;
  *frames = afresh || !image->resync ? 1 : before + 1;
  return find_changes(image, video, inputs, afresh) ? SYNCOMP_OVERFLOW : SYNCOMP_OK;
}

syncomp_result syncomp_run_video(const syncomp_device *device, const syncomp_image *image,
                                 syncomp_video *video, const uint16_t *inputs, uint16_t *results) {
  uint32_t frames = 0;
  const syncomp_result begun = begin_video(device, image, video, inputs, &frames);
  const syncomp_result outcome =
      has_failed(begun) ? begun : run_frame(device, image, video->changes, results);
  if (has_failed(outcome)) return outcome;
  video->frames = frames;
  return begun == SYNCOMP_OVERFLOW ? begun : outcome;
}

/* Frames by DMA. The words and the checks are those of syncomp_run. */

uint32_t syncomp_stream_words(const syncomp_image *image) {
  uint32_t n, count = 0;
  for (n = 0; n < image->segment_count; n++) {
    count += image->segments[n].commands + image->segments[n].values / 4;
  }
  return count;
}

uint32_t syncomp_reply_words(const syncomp_image *image) { return image->result_count + 1; }

syncomp_result syncomp_prepare(syncomp_frame *frame, const syncomp_device *device,
                               const syncomp_dma *dma, const syncomp_image *image, uint64_t *words,
                               uint32_t word_room, uint64_t *replies, uint32_t reply_room) {
  const uint64_t *command = image->commands;
  volatile uint64_t *word = words; /* or the compiler would call memcpy */
  uint32_t segment, n;
  frame->image = 0; /* which makes the other calls refuse */
  frame->is_filled = 0;
  frame->outcome = SYNCOMP_BAD_INPUT;
  frame->word_count = syncomp_stream_words(image);
  if (REGISTERS(device)->identity != SYNCOMP__IDENTITY__VALUE_reset) return SYNCOMP_NOT_FOUND;
  if (word_room < frame->word_count || reply_room < syncomp_reply_words(image)) {
    return SYNCOMP_TOO_SMALL;
  }
  for (segment = 0; segment < image->segment_count; segment++) {
    for (n = 0; n < image->segments[segment].commands; n++) *word++ = *command++;
    word += image->segments[segment].values / 4;
  }
  frame->device = device;
  frame->dma = dma;
  frame->image = image;
  frame->words = words;
  frame->replies = replies;
  frame->end = command[-1];
  frame->video = 0;
  frame->has_notes = has_notes(device);
  return SYNCOMP_OK;
}

/* Returns zero if one of them is not finite. */
static int write_inputs(syncomp_frame *frame, const uint16_t *inputs) {
  const syncomp_segment *segment = frame->image->segments;
  const syncomp_segment *const last = segment + frame->image->segment_count - 1;
  const int32_t *index = frame->image->input_index;
  uint64_t *word = frame->words, faults = 0;
  for (; segment != last; segment++) {
    const int32_t *const end = index + segment->values;
    for (word += segment->commands; index != end; index += 4, word++) {
      *word = input_word(index, inputs);
      faults |= not_finite(*word);
    }
  }
  return !faults;
}

syncomp_result syncomp_fill(syncomp_frame *frame, const uint16_t *inputs) {
  if (frame->outcome == SYNCOMP_PENDING) return SYNCOMP_PENDING;
  frame->is_filled = frame->image && !frame->image->is_video && write_inputs(frame, inputs);
  /* The last frame's results must not pass for those of these inputs. */
  return frame->is_filled ? SYNCOMP_OK : (frame->outcome = SYNCOMP_BAD_INPUT);
}

static inline syncomp_result launch(syncomp_frame *frame, uint32_t notes) {
  frame->tag = frame->has_notes ? claim(frame->device, notes) : 0;
  frame->words[frame->word_count - 1] = tagged(frame->end, frame->tag);
  frame->outcome = SYNCOMP_PENDING; /* first, as the interrupt may come before `start` returns */
  frame->dma->start(frame->dma->context, frame->words, frame->word_count, frame->replies,
                    syncomp_reply_words(frame->image));
  return SYNCOMP_OK;
}

syncomp_result syncomp_start(syncomp_frame *frame) {
  uint32_t notes;
  if (frame->outcome == SYNCOMP_PENDING) return SYNCOMP_PENDING;
  if (!frame->is_filled) return frame->outcome = SYNCOMP_BAD_INPUT;
  notes = frame->has_notes ? (uint32_t)REGISTERS(frame->device)->notes : 0;
  if (notes & (BUSY | STALE | EMPTY)) {
    const syncomp_result outcome = make_ready(frame->device, frame->image);
    if (outcome != SYNCOMP_OK) return frame->outcome = outcome;
    notes = REGISTERS(frame->device)->notes;
  }
  return launch(frame, notes);
}

syncomp_result syncomp_start_video(syncomp_frame *frame, syncomp_video *video,
                                   const uint16_t *inputs) {
  if (frame->outcome == SYNCOMP_PENDING) return SYNCOMP_PENDING;
  if (!frame->image) return SYNCOMP_BAD_INPUT;
  frame->begun = begin_video(frame->device, frame->image, video, inputs, &frame->video_frames);
  if (has_failed(frame->begun)) return frame->outcome = frame->begun;
  write_inputs(frame, video->changes);
  frame->video = video;
  return launch(frame, read_notes(frame->device));
}

static syncomp_result abandon(syncomp_frame *frame, syncomp_result failure) {
  frame->dma->stop(frame->dma->context);
  return frame->outcome = conclude(frame->device, frame->tag, 0, failure, 0, 1);
}

syncomp_result syncomp_finish(syncomp_frame *frame) {
  syncomp_result outcome = frame->outcome;
  uint32_t count;
  uint64_t end;
  if (outcome != SYNCOMP_PENDING) return frame->image ? outcome : SYNCOMP_BAD_INPUT;
  if (!(count = frame->dma->received(frame->dma->context))) return SYNCOMP_PENDING;
  if (count > syncomp_reply_words(frame->image)) return abandon(frame, SYNCOMP_CHIP_ERROR);
  end = frame->replies[count - 1];
  if (!is_end_of(frame->tag, end)) return abandon(frame, SYNCOMP_CHIP_ERROR);
  frame->result_words = count - 1;
  outcome = conclude(frame->device, frame->tag, FIELD(end, END_BODY_FLAGS), SYNCOMP_OK, 0, 1);
  if (frame->video && !has_failed(outcome)) {
    frame->video->frames = frame->video_frames;
    if (frame->begun == SYNCOMP_OVERFLOW) outcome = SYNCOMP_OVERFLOW;
  }
  return frame->outcome = outcome;
}

syncomp_result syncomp_cancel(syncomp_frame *frame) {
  const syncomp_result outcome = syncomp_finish(frame);
  return outcome == SYNCOMP_PENDING ? abandon(frame, SYNCOMP_TIME_OUT) : outcome;
}

syncomp_result syncomp_collect(syncomp_frame *frame, uint16_t *results) {
  const syncomp_result outcome = frame->outcome;
  const syncomp_image *image = frame->image;
  const uint64_t *reply, *end;
  if (!image) return SYNCOMP_BAD_INPUT;
  if (has_failed(outcome)) return outcome;
  clear_results(image, results);
  for (reply = frame->replies, end = reply + frame->result_words; reply != end; reply++) {
    if (!store(image, results, *reply)) {
      return frame->outcome = fail(frame->device, frame->tag, SYNCOMP_CHIP_ERROR);
    }
  }
  return outcome;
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
