INCLUDE generated/regions.ld
SECTIONS {
  .text : {
    *(.init)
    /* The CPU's cache has one way, of 4 kB. So what runs for each frame lies together. */
    *(.text.startup.main .text.on_interrupt .text.do_other_work .text.report .text.print*)
    *(.text.syncomp_fill .text.write_inputs* .text.syncomp_start .text.start .text.received)
    *(.text.syncomp_finish .text.conclude* .text.syncomp_collect .text.store*)
    *(.text.syncomp_from_fixed .text.syncomp_argmax .text.syncomp_value)
    *(.text*) *(.*rodata*)
  } > rom
  .bss (NOLOAD) : ALIGN(8) { bss_start = .; *(.*bss*) bss_end = .; } > sram
  .uncached (NOLOAD) : { *(.uncached) } > dma_ram
  .data : { *(.*data*) } > sram
  ASSERT(SIZEOF(.data) == 0, "start.S gives no variable a first value but zero")
  stack_top = ORIGIN(sram) + LENGTH(sram);
}
