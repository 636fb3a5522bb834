// One cycle of `clk`, for syncomp_top, or with BOARD_TICKS for a syncomp_board.
#ifdef BOARD_TICKS
#include "Vsyncomp_board.h"
using Top = Vsyncomp_board;
#else
#include "Vsyncomp_top.h"
using Top = Vsyncomp_top;
#endif

inline void clock_edge(Top& top) {
  for (int level = 0; level < 2; level++) {
    top.clk = level;
    top.eval();
#ifdef BOARD_TICKS
    for (int edge = 0; edge < BOARD_TICKS; edge++) {
      top.tick = !top.tick;
      top.eval();
    }
#endif
  }
}
