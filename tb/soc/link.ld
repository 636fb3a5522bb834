PHDRS { all PT_LOAD FLAGS(5); }
SECTIONS {
  . = 0;
  .text : { *(.init) *(.text*) *(.*rodata*) *(.*data*) } :all
}
