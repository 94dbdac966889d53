/* Replays trace.bin on a bare Cortex-M4F, and writes results.bin through semihosting: the command
 * and the timer's ticks for each step, and then the bytes of stack used. */
#include <stdint.h>

#include "regulator.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define FPU_ACCESS REGISTER(0xE000ED88)
#define TIMER_CONTROL REGISTER(0xE000E010)
#define TIMER_RELOAD REGISTER(0xE000E014)
#define TIMER REGISTER(0xE000E018)
#define UNTOUCHED 0xC0FFEE11u

enum { OPEN = 1, CLOSE = 2, WRITE = 5, EXIT = 0x18, WRITE_BINARY = 5, SUCCESS = 0x20026 };

__asm__(".pushsection .trace, \"a\"\n.balign 8\ntrace: .incbin \"trace.bin\"\ntrace_end:\n"
        ".popsection");
extern const regulator_real trace[], trace_end[];
extern uint32_t stack_limit[], stack_top[];

static regulator_state state;

static uintptr_t host(uintptr_t operation, const void *arguments)
{
    register uintptr_t r0 __asm__("r0") = operation;
    register const void *r1 __asm__("r1") = arguments;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

static __attribute__((noinline)) void replay(void)
{
    const uintptr_t opening[] = {(uintptr_t)"results.bin", WRITE_BINARY, 11};
    struct { float command; uint32_t count; } row;
    const uintptr_t writing[] = {host(OPEN, opening), (uintptr_t)&row, sizeof row};
    volatile uint32_t *word, *top;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (word = stack_limit; word < top; word++) {
        *word = UNTOUCHED;
    }
    TIMER_RELOAD = 0xFFFFFF;
    TIMER_CONTROL = 5; /* On, at the processor's clock. */
    regulator_init(&state);
    for (const regulator_real *error = trace; error < trace_end; error++) {
        const uint32_t before = TIMER;
        row.command = (float)regulator_step(&state, *error);
        row.count = (before - TIMER) & 0xFFFFFF;
        host(WRITE, writing);
    }
    for (word = stack_limit; *word == UNTOUCHED; word++) {
    }
    row.count = 4 * (uint32_t)(top - word);
    host(WRITE, writing);
    host(CLOSE, writing);
}

void reset(void)
{
    FPU_ACCESS |= 0xFu << 20;
    __asm__ volatile("dsb\nisb");
    replay();
    host(EXIT, (const void *)SUCCESS);
}

static void fault(void)
{
    host(EXIT, 0);
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[3])(void);
} vectors = {stack_top, {reset, fault, fault}};
