/* What QEMU's MPS2 boards need to start a program. Files and the exit status go through semihosting. */
#include <stdint.h>
#include <unistd.h>

void _start(void);

static void reset(void) {
#ifdef __ARM_FP
    *(volatile uint32_t *)0xe000ed88 |= 0xfU << 20; /* CPACR: turn the floating-point unit on */
    __asm__ volatile("dsb; isb");
#endif
    _start();
}

static void fault(void) { _exit(99); }

static void tick(void) {}

__attribute__((used, section(".vectors"))) void (*const vectors[])(void) = {
    (void (*)(void))0x20400000, reset, fault, fault, [15] = tick};
