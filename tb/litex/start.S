# Sets the stack and the trap vector, and zeroes the variables. None has another first value.
  .section .init
  .globl _start
_start:
  la sp, stack_top
  la t0, on_interrupt
  csrw mtvec, t0
  li t0, 0x800  # external interrupts
  csrw mie, t0
  la t0, bss_start
  la t1, bss_end
1:
  sw zero, 0(t0)
  addi t0, t0, 4
  bltu t0, t1, 1b
  call main
  .globl halt
halt:
  j halt
