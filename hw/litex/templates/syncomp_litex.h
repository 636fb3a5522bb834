/* Joins the driver to the LiteX core. SPDX-License-Identifier: Apache-2.0 */
#ifndef SYNCOMP_LITEX_H
#define SYNCOMP_LITEX_H

#include "syncomp.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Its patience is SYNCOMP_LITEX_PATIENCE, which you may define for syncomp_litex.c. */
extern const syncomp_device syncomp_litex_device;

/* The end of a frame raises SYNCOMP_INTERRUPT, and syncomp_finish of that frame lowers it.
 * If the replies lie in cached memory, each frame costs a flush of the data cache. */
extern const syncomp_dma syncomp_litex_dma;

#ifdef __cplusplus
}
#endif
#endif
