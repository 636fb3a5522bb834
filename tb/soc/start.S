# PicoRV32 sets the stack pointer itself, and the firmware has no zeroed data.
  .section .init
  .globl _start
_start:
  call main
  ebreak
