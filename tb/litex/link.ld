INCLUDE generated/regions.ld
SECTIONS {
  .text : { *(.init) *(.text*) *(.*rodata*) } > rom
  .bss (NOLOAD) : ALIGN(8) { bss_start = .; *(.*bss*) bss_end = .; } > sram
  .uncached (NOLOAD) : { *(.uncached) } > dma_ram
  .data : { *(.*data*) } > sram
  ASSERT(SIZEOF(.data) == 0, "start.S gives no variable a first value but zero")
  stack_top = ORIGIN(sram) + LENGTH(sram);
}
