/* Runs an export on RV32, told the angle, round the plant of workbench.py. It prints the RMS error
 * of an early and of the last turn, and the mean and the most instructions of a step. */
#include <math.h>
#include <stdio.h>

#include "regulator.h"

enum { TURN = 120, TURNS = 30 };

static regulator_state state;

static uint32_t instructions(void)
{
    uint32_t count;
    __asm__ volatile(".insn i SYSTEM, 2, %0, x0, -1022" : "=r"(count)); /* Reads instret. */
    return count;
}

int main(void)
{
    float output = 0, inner = 0, delayed = 0, squares[TURNS] = {0};
    uint32_t total = 0, most = 0;
    regulator_init(&state);
    for (int k = 0; k < TURN * TURNS; k++) {
        const float angle = 6.2831853f * (float)(k % TURN) / TURN;
        const uint32_t before = instructions();
        uint32_t spent;
        float command;
        regulator_angle(&state, 0, angle);
        command = regulator_step(&state, -output);
        spent = instructions() - before;
        total += spent;
        most = spent > most ? spent : most;
        squares[k / TURN] += output * output / TURN;
        output = 0.97f * output + 0.03f * inner;
        inner = 0.6f * inner + 0.4f * delayed;
        delayed = command + sinf(angle) + 0.5f * sinf(2 * angle) + 0.3f * sinf(5 * angle);
    }
    printf("%g %g %lu %lu\n", sqrt(squares[1]), sqrt(squares[TURNS - 1]),
           (unsigned long)total / (TURN * TURNS), (unsigned long)most);
    return 0;
}
