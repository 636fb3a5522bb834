// The C driver, wired straight to the Verilog of syncomp_top. direct.py drives this library.
//
//   driver -- put --> FIFO --> s_axis    m_axis --> FIFO -- get --> driver
//             or DMA                                       or DMA
//
// The driver is compiled as it ships. Only its register structure differs: each member is a
// `Register`, whose accesses go over AXI4-Lite. The chip's clock runs while the driver calls out.
#include <cstdint>
#include <deque>
#include <memory>
#include <random>
#include <string>
#include <vector>

#include "clocking.h"
#include "tiles.h"
#include "verilated.h"

struct Register {
  operator uint32_t() const volatile;
  void operator=(uint32_t value) volatile;
  uint32_t room;
};

#define uint32_t Register
#include "syncomp_regs.h"
#undef uint32_t
#include "syncomp.c"

// All times are cycles since the chip's reset, and 0 is never.
struct Settings {
  uint64_t in_depth, out_depth, pause_percent, patience;
  uint64_t long_links;  // on a board: the cycles that its links' wires take, as of the power-up
  uint64_t by_dma;
  uint64_t has_eager_handler;  // an interrupt handler that acknowledges every flag
  uint64_t abort_at;           // the call under way never returns, as when its task is killed
  uint64_t soft_reset_at;      // someone else resets the chip
  uint64_t far_reset_at, far_resets;     // on a board, these chips are reset for a moment
  uint64_t in_stalls_at, out_stalls_at;  // the stream stands still from then on
  uint64_t flipped_words[3], flipped_bits[3];  // by the count of words put
};

struct Counts {
  uint64_t cycles, words_put, bus_errors, irq;
};

extern "C" {
Settings settings;
Counts counts;
}

namespace {

struct Aborted {};
constexpr int kAborted = -1;
constexpr uint32_t kControl = 0x0c, kFlags = 0x14;

VerilatedContext context;
std::unique_ptr<Top> top;
std::minstd_rand generator;
std::deque<uint64_t> inward, outward;
std::vector<uint64_t> sent;  // every word that has left m_axis, with its tlast in bit 63
syncomp_t registers;
bool in_call;

struct {
  const uint64_t* words;
  uint64_t* replies;
  uint32_t unsent, room, written, received;
} engines;

bool has_come(uint64_t time) { return time && counts.cycles >= time; }
bool pauses() { return generator() % 100 < settings.pause_percent; }

bool enqueue(uint64_t word) {
  if (inward.size() >= settings.in_depth) return false;
  for (int n = 0; n < 3; n++) {
    if (settings.flipped_words[n] == counts.words_put) word ^= settings.flipped_bits[n];
  }
  inward.push_back(word);
  counts.words_put++;
  return true;
}

void stop_engines(void*) { engines = {}; }

void start_engines(void*, const uint64_t* words, uint32_t count, uint64_t* replies, uint32_t room) {
  engines = {words, replies, count, room, 0, 0};
}

uint32_t received(void*) {
  const uint32_t count = engines.received;
  if (count) stop_engines(nullptr);
  return count;
}

void run_engines() {
  if (engines.unsent && enqueue(*engines.words)) engines.words++, engines.unsent--;
  if (!engines.room || engines.received || outward.empty()) return;
  const uint64_t word = engines.replies[engines.written++] = outward.front();
  outward.pop_front();
  const bool is_last = FIELD(word, PACKET_KIND) == SYNCOMP_KIND_END;
  if (is_last || engines.written == engines.room) engines.received = engines.written;
}

// No output depends combinationally on an input, so outputs can be read before the edge.
void cycle() {
  run_engines();
#ifdef BOARD_TICKS
  top->resets = has_come(settings.far_reset_at) ? settings.far_resets : 0;
  if (top->resets) settings.far_reset_at = 0;
#endif
  if (!top->s_axis_tvalid && !inward.empty() && !pauses() && !has_come(settings.in_stalls_at)) {
    top->s_axis_tvalid = 1;
    top->s_axis_tdata = inward.front();
  }
  top->m_axis_tready =
      outward.size() < settings.out_depth && !pauses() && !has_come(settings.out_stalls_at);
  const bool word_enters = top->s_axis_tvalid && top->s_axis_tready;
  if (top->m_axis_tvalid && top->m_axis_tready) {
    outward.push_back(top->m_axis_tdata);
    sent.push_back(top->m_axis_tdata | static_cast<uint64_t>(top->m_axis_tlast) << 63);
  }
  clock_edge(*top);
  if (word_enters) {
    inward.pop_front();
    top->s_axis_tvalid = 0;
  }
  counts.cycles++;
  counts.irq = top->irq;
}

void until(const CData& signal) {
  while (!signal) cycle();
}

uint32_t bus_read(uint32_t offset) {
  top->s_axil_araddr = offset;
  top->s_axil_arvalid = 1;
  until(top->s_axil_arready);
  cycle();
  top->s_axil_arvalid = 0;
  until(top->s_axil_rvalid);
  const uint32_t value = top->s_axil_rdata;
  counts.bus_errors += top->s_axil_rresp != 0;
  cycle();
  return value;
}

void bus_write(uint32_t offset, uint32_t value) {
  top->s_axil_awaddr = offset;
  top->s_axil_wdata = value;
  top->s_axil_awvalid = top->s_axil_wvalid = 1;
  until(top->s_axil_awready);
  cycle();
  top->s_axil_awvalid = top->s_axil_wvalid = 0;
  until(top->s_axil_bvalid);
  counts.bus_errors += top->s_axil_bresp != 0;
  cycle();
}

// What may befall the driver between any two of its accesses.
void interrupt() {
  if (settings.has_eager_handler && top->irq) bus_write(kFlags, bus_read(kFlags));
  if (has_come(settings.soft_reset_at)) {
    settings.soft_reset_at = 0;
    bus_write(kControl, SYNCOMP__CONTROL__SOFT_RESET_bm);
  }
  if (in_call && has_come(settings.abort_at)) {
    settings.abort_at = 0;
    throw Aborted();
  }
}

uint32_t offset_of(const volatile Register* member) {
  return reinterpret_cast<uintptr_t>(member) - reinterpret_cast<uintptr_t>(&registers);
}

template <typename Call>
int call(Call driver_function);

const syncomp_dma dma = {start_engines, received, stop_engines};

// The engines raise an interrupt, which firmware waits for with a time-out.
void await(syncomp_frame* frame) {
  for (uint64_t waited = 0; !engines.received && waited < settings.patience; waited++) {
    interrupt();
    cycle();
  }
  engines.received ? syncomp_finish(frame) : syncomp_cancel(frame);
}

syncomp_result run_by_dma(const syncomp_device* device, const syncomp_image* image,
                          syncomp_video* video, const uint16_t* inputs, uint16_t* results) {
  static std::vector<uint64_t> words(1 << 16), replies(1 << 16);
  syncomp_frame frame;
  syncomp_result outcome = syncomp_prepare(&frame, device, &dma, image, words.data(), words.size(),
                                           replies.data(), replies.size());
  if (outcome != SYNCOMP_OK) return outcome;
  if (!image->is_video && (outcome = syncomp_fill(&frame, inputs)) != SYNCOMP_OK) return outcome;
  outcome = image->is_video ? syncomp_start_video(&frame, video, inputs) : syncomp_start(&frame);
  if (outcome != SYNCOMP_OK) return outcome;
  await(&frame);
  return syncomp_collect(&frame, results);
}

}  // namespace

Register::operator uint32_t() const volatile {
  interrupt();
  return bus_read(offset_of(this));
}

void Register::operator=(uint32_t value) volatile {
  interrupt();
  bus_write(offset_of(this), value);
}

extern "C" {

int soc_put(void*, uint64_t word) {
  stop_engines(nullptr);
  interrupt();
  cycle();
  return enqueue(word);
}

int soc_get(void*, uint64_t* word) {
  stop_engines(nullptr);
  interrupt();
  cycle();
  if (outward.empty()) return 0;
  *word = outward.front();
  outward.pop_front();
  return 1;
}

// As a watchdog's would be: the FIFOs are emptied, and the SRAM keeps its words.
void soc_hard_reset() {
  top->rst = 1;
  top->s_axis_tvalid = 0;
  inward.clear();
  stop_engines(nullptr);
  cycle();
  top->rst = 0;
  outward.clear();
}

// Every register and SRAM word starts at random.
void soc_power_up(int seed) {
  const std::string storm = "+storm=" + std::to_string(seed);
  const std::string links = "+long_links=" + std::to_string(settings.long_links);
  const char* arguments[] = {"", storm.c_str(), links.c_str()};
  context.commandArgs(3, arguments);
  context.randReset(2);
  context.randSeed(seed + 1);
  generator.seed(seed + 1);
  top.reset();
  top = std::make_unique<Top>(&context);
  top->s_axis_tvalid = top->s_axil_awvalid = top->s_axil_wvalid = top->s_axil_arvalid = 0;
  top->s_axil_bready = top->s_axil_rready = 1;
  top->s_axil_wstrb = 15;
#ifdef BOARD_TICKS
  top->tick = 0;
#endif
  soc_hard_reset();
  sent.clear();
  counts = Counts();
}

void soc_run_cycles(uint64_t count) {
  while (count--) cycle();
}

uint32_t soc_read(uint32_t offset) { return bus_read(offset); }
void soc_write(uint32_t offset, uint32_t value) { bus_write(offset, value); }
uint64_t soc_sent_count() { return sent.size(); }
const uint64_t* soc_sent() { return sent.data(); }

// Each of these gives the driver's result, or kAborted.
int soc_reset() {
  return call([](auto device) { return syncomp_reset(device); });
}

int soc_load(const syncomp_image* image) {
  return call([=](auto device) { return syncomp_load(device, image); });
}

int soc_clear(const syncomp_image* image) {
  return call([=](auto device) { return syncomp_clear(device, image); });
}

int soc_run(const syncomp_image* image, syncomp_video* video, const uint16_t* inputs,
            uint16_t* results) {
  return call([=](auto device) {
    if (settings.by_dma) return run_by_dma(device, image, video, inputs, results);
    return image->is_video ? syncomp_run_video(device, image, video, inputs, results)
                           : syncomp_run(device, image, inputs, results);
  });
}

void soc_run_past_damaged_replies(const syncomp_image* image, const uint16_t* inputs,
                                  int32_t* outcomes) {
  call([=](auto device) {
    static uint64_t words[2][1 << 12], replies[2][1 << 12];
    std::vector<uint16_t> results(image->result_count);
    syncomp_frame frames[2];
    for (int n = 0; n < 2; n++) {
      syncomp_prepare(&frames[n], device, &dma, image, words[n], 1 << 12, replies[n], 1 << 12);
      syncomp_fill(&frames[n], inputs);
    }
    syncomp_start(&frames[0]);
    await(&frames[0]);
    replies[0][0] = 0;
    syncomp_start(&frames[1]);
    outcomes[0] = syncomp_collect(&frames[0], results.data());
    await(&frames[1]);
    return outcomes[1] = syncomp_collect(&frames[1], results.data());
  });
}

}  // extern "C"

namespace {

template <typename Call>
int call(Call driver_function) {
  const uint32_t patience = settings.patience;
  const syncomp_device device = {&registers, soc_put, soc_get, nullptr, patience};
  int outcome = kAborted;
  in_call = true;
  try {
    outcome = driver_function(&device);
  } catch (const Aborted&) {
  }
  in_call = false;
  return outcome;
}

}  // namespace
