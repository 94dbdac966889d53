/* Runs an export on a bare Cortex-M4F, and writes results.bin through semihosting: a value and the
 * timer's ticks for each step, and then the bytes of stack used.
 *
 * It replays the errors in trace.bin, and the value is the command. With CLOSED it runs the plant
 * of workbench.py on that file's loads, noises and angles instead, and the value is the error.
 * With SIGNALS the angle is a setpoint. If that is 1, the load is told as a signal.
 * With TABLE it looks up that file's angles in a table. */
#include <stdint.h>

#ifdef TABLE
#include "regulator_table.h"
typedef uint16_t Input;
#else
#include "regulator.h"
typedef regulator_real Input;
static regulator_state state;
#endif

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define FPU_ACCESS REGISTER(0xE000ED88)
#define TIMER_CONTROL REGISTER(0xE000E010)
#define TIMER_RELOAD REGISTER(0xE000E014)
#define TIMER REGISTER(0xE000E018)
#define SPARE_MEMORY ((uint8_t *)0x20100000) /* Stands for a page of flash. */
#define UNTOUCHED 0xC0FFEE11u

enum { OPEN = 1, CLOSE = 2, WRITE = 5, EXIT = 0x18, WRITE_BINARY = 5, SUCCESS = 0x20026 };

__asm__(".pushsection .trace, \"a\"\n.balign 8\ntrace: .incbin \"trace.bin\"\ntrace_end:\n"
        ".popsection");
extern const Input trace[], trace_end[];
extern uint32_t stack_limit[], stack_top[];

static uintptr_t host(uintptr_t operation, const void *arguments)
{
    register uintptr_t r0 __asm__("r0") = operation;
    register const void *r1 __asm__("r1") = arguments;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

#ifdef CLOSED
enum { LOAD, NOISE, ANGLE, COLUMNS };

static float sample(const regulator_real *row, uint32_t *ticks)
{
    static float output, inner, delayed;
#ifdef SIGNALS
    const float error = row[ANGLE] - output;
#else
    const float error = -output;
#endif
    const float reading = error - row[NOISE];
    const uint32_t before = TIMER;
    float command;
    if (TOLD) {
        regulator_angle(&state, 0, row[ANGLE]);
    }
#ifdef SIGNALS
    regulator_setpoint(&state, row[ANGLE], __builtin_nanf(""), __builtin_nanf(""));
    if (SIGNALS) {
        regulator_signal(&state, 0, row[LOAD]);
    }
#endif
    command = regulator_step(&state, reading);
    *ticks = before - TIMER;
    output = 0.97f * output + 0.03f * inner;
    inner = 0.6f * inner + 0.4f * delayed;
    delayed = command + row[LOAD];
    return error;
}

/* So that the flash includes these too. */
static int use_the_rest(uint8_t *block, size_t size)
{
    regulator_freeze(&state);
    regulator_resume(&state);
    regulator_start_cycle(&state, 0);
    return regulator_load(&state, block, regulator_save(&state, block, size)) &&
           regulator_engaged(&state);
}
#elif defined(TABLE)
enum { COLUMNS = 1 };

static float sample(const Input *row, uint32_t *ticks)
{
    const uint32_t before = TIMER;
    const int16_t entry = regulator_lookup(*row);
    *ticks = before - TIMER;
    return entry;
}
#else
enum { COLUMNS = 1 };

static float sample(const regulator_real *row, uint32_t *ticks)
{
    const uint32_t before = TIMER;
    const regulator_real command = regulator_step(&state, *row);
    *ticks = before - TIMER;
    return (float)command;
}
#endif

static __attribute__((noinline)) void run(void)
{
    const uintptr_t opening[] = {(uintptr_t)"results.bin", WRITE_BINARY, 11};
    struct { float value; uint32_t count; } row;
    const uintptr_t writing[] = {host(OPEN, opening), (uintptr_t)&row, sizeof row};
    volatile uint32_t *word, *top;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (word = stack_limit; word < top; word++) {
        *word = UNTOUCHED;
    }
    TIMER_RELOAD = 0xFFFFFF;
    TIMER_CONTROL = 5; /* On, at the processor's clock. */
#ifndef TABLE
    regulator_init(&state);
#endif
    for (const Input *input = trace; input < trace_end; input += COLUMNS) {
        row.value = sample(input, &row.count);
        row.count &= 0xFFFFFF;
        host(WRITE, writing);
    }
    for (word = stack_limit; *word == UNTOUCHED; word++) {
    }
    row.count = 4 * (uint32_t)(top - word);
#ifdef CLOSED
    row.value = (float)use_the_rest(SPARE_MEMORY, regulator_BLOCK_BYTES);
#endif
    host(WRITE, writing);
    host(CLOSE, writing);
}

void reset(void)
{
    FPU_ACCESS |= 0xFu << 20;
    __asm__ volatile("dsb\nisb");
    run();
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
