/* A freestanding C99 driver for syncomp_top. It needs no heap, floating point or C library.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef SYNCOMP_H
#define SYNCOMP_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Your SoC's side. Neither function may block: each returns nonzero if a word moved. */
typedef struct {
  volatile void *registers;
  int (*put)(void *context, uint64_t word);  /* to s_axis */
  int (*get)(void *context, uint64_t *word); /* from m_axis */
  void *context;
  uint32_t patience; /* polls without progress before a time-out; 0 waits for ever */
} syncomp_device;

/* `syncomp compile --c-array` fills in the five types below. */
typedef struct {
  uint32_t commands, values; /* so many command words, then so many input values */
} syncomp_segment;

typedef struct {
  uint32_t first, plane, row;
} syncomp_window;

typedef struct {
  uint32_t size;
  uint16_t threshold; /* of a sigma-delta network */
} syncomp_input;

typedef struct {
  const char *name;
  const char *host_operators; /* those that remain to be applied, such as "Softmax" */
  uint32_t size;
  const int32_t *index; /* each value's place among the results; -1 is zero */
} syncomp_output;

typedef struct {
  uint32_t columns, rows, core_kb, features; /* the least hardware that runs it */
  uint32_t input_count, result_count, output_count;
  uint32_t load_count, clear_count, segment_count, window_count;
  uint32_t is_video, resync; /* from --sigma-delta and --resync */
  const syncomp_input *inputs;
  const uint64_t *load; /* its last clear_count words reset the states */
  const uint64_t *commands;
  const syncomp_segment *segments;
  const int32_t *input_index; /* for each value sent, its place among the inputs; -1 is zero */
  const syncomp_window *windows;
  const syncomp_output *outputs;
} syncomp_image;

typedef enum {
  SYNCOMP_OK = 0,
  SYNCOMP_OVERFLOW,   /* the frame ended, but a value was saturated */
  SYNCOMP_NOT_FOUND,  /* the identity register is wrong */
  SYNCOMP_TOO_SMALL,  /* the image needs more cores, memory or features, or larger buffers */
  SYNCOMP_BAD_INPUT,  /* an infinite or NaN input, or a call that is out of place */
  SYNCOMP_CHIP_ERROR, /* see the `errors` register; if that is zero, an earlier call failed */
  SYNCOMP_TIME_OUT,
  SYNCOMP_PENDING /* only from the calls for DMA: the frame is still under way */
} syncomp_result;

/* After SYNCOMP_CHIP_ERROR or SYNCOMP_TIME_OUT, or a call that never returned, every call gives
 * SYNCOMP_CHIP_ERROR until syncomp_load or syncomp_reset has succeeded. */

/* Stops all work, and drops the words that still lie in the queues of both streams. If a call had
 * failed, the next one loads the image again, which also resets every neuron. */
syncomp_result syncomp_reset(const syncomp_device *device);

/* Checks the hardware, resets it and loads the image. */
syncomp_result syncomp_load(const syncomp_device *device, const syncomp_image *image);

/* Resets every neuron and keeps the weights. */
syncomp_result syncomp_clear(const syncomp_device *device, const syncomp_image *image);

/* Runs one frame, or one time step. `inputs` has image->input_count binary16 values: the model's
 * inputs, flattened and laid end to end. `results` has room for image->result_count. */
syncomp_result syncomp_run(const syncomp_device *device, const syncomp_image *image,
                           const uint16_t *inputs, uint16_t *results);

/* What a sigma-delta network needs kept. Set `frames` to zero to begin a video. */
typedef struct {
  uint16_t *sent, *changes; /* room for image->input_count each */
  uint32_t frames;
} syncomp_video;

/* Takes the place of syncomp_run for an image compiled with --sigma-delta. */
syncomp_result syncomp_run_video(const syncomp_device *device, const syncomp_image *image,
                                 syncomp_video *video, const uint16_t *inputs, uint16_t *results);

/* Your SoC's two DMA engines. They share the streams with `put` and `get`, and leave them alone
 * between frames. All three functions return at once, and see to the CPU's caches. */
typedef struct {
  /* One engine sends `count` words to s_axis. The other writes m_axis to `replies`, up to and with
   * the word that has tlast or until `room` words are full, and then raises your interrupt. */
  void (*start)(void *context, const uint64_t *words, uint32_t count, uint64_t *replies,
                uint32_t room);
  /* The number of replies, the first time that it is asked after they are all in memory. It then
   * lowers the interrupt. At any other time it gives zero. */
  uint32_t (*received)(void *context);
  /* Stops both engines, wherever they are. It is called only after a failure. */
  void (*stop)(void *context);
  void *context;
} syncomp_dma;

/* One frame's buffers and progress. Its members are the driver's own. */
typedef struct {
  const syncomp_device *device;
  const syncomp_dma *dma;
  const syncomp_image *image;
  uint64_t *words, *replies;
  uint64_t end;
  uint32_t word_count, result_words, tag;
  syncomp_video *video;
  uint32_t video_frames;
  syncomp_result begun;
  int has_notes, is_filled;
  volatile syncomp_result outcome; /* of the last frame that was to start */
} syncomp_frame;

/* The sizes of a frame's two buffers, in words. `--c-array` notes them at the top of its file. */
uint32_t syncomp_stream_words(const syncomp_image *image);
uint32_t syncomp_reply_words(const syncomp_image *image);

/* Once for each image and pair of buffers, and never for a frame that is still running. It writes
 * the frame's commands into `words`. */
syncomp_result syncomp_prepare(syncomp_frame *frame, const syncomp_device *device,
                               const syncomp_dma *dma, const syncomp_image *image, uint64_t *words,
                               uint32_t word_room, uint64_t *replies, uint32_t reply_room);

/* Copies inputs, as syncomp_run takes them, into the frame's buffer. It leaves the chip alone, so
 * one frame can be filled while another runs. */
syncomp_result syncomp_fill(syncomp_frame *frame, const uint16_t *inputs);

/* Starts a filled frame. After SYNCOMP_OK, make no other call to the chip until syncomp_finish or
 * syncomp_cancel has ended it. */
syncomp_result syncomp_start(syncomp_frame *frame);

/* Takes the place of syncomp_fill and syncomp_start for an image compiled with --sigma-delta. */
syncomp_result syncomp_start_video(syncomp_frame *frame, syncomp_video *video,
                                   const uint16_t *inputs);

/* For your interrupt handler, or for polling. It never waits, and takes the same time for every
 * network. It gives SYNCOMP_PENDING while the frame runs, and from then on the frame's outcome. */
syncomp_result syncomp_finish(syncomp_frame *frame);

/* For your time-out, with the interrupt masked. A frame that still runs ends as a failure. */
syncomp_result syncomp_cancel(syncomp_frame *frame);

/* Gives the results of a finished frame, and the outcome that syncomp_run would have given. Another
 * frame may be running meanwhile. */
syncomp_result syncomp_collect(syncomp_frame *frame, uint16_t *results);

/* Value n of an output, flattened in the model's layout, as binary16. */
uint16_t syncomp_value(const syncomp_output *output, const uint16_t *results, uint32_t n);

/* The place of an output's largest value. */
uint32_t syncomp_argmax(const syncomp_output *output, const uint16_t *results);

/* Binary16 from and to a whole number of 2^-24. Rounds to nearest even, and saturates. */
uint16_t syncomp_from_fixed(int64_t fixed);
int64_t syncomp_to_fixed(uint16_t half);

#ifdef __cplusplus
}
#endif
#endif
