/* Runs an export on the usual loop of workbench.py, and prints the RMS error of each stretch. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "regulator.h"

enum { STRETCHES = 100, STRETCH = 20000, TENTHS = 1207 /* The period, in tenths of a sample. */ };

int main(void)
{
    static regulator_state state;
    double loads[TENTHS], output = 0, inner = 0, delayed = 0;
    for (int k = 0; k < TENTHS; k++) {
        const double angle = 20 * acos(-1) * k / TENTHS;
        loads[k] = 0.4 + sin(angle + 1) + 0.5 * sin(2 * angle + 4) + 0.3 * sin(5 * angle + 25);
    }
    regulator_init(&state);
    for (long k = 0; k < STRETCHES * (long)STRETCH;) {
        double squares = 0;
        for (const long end = k + STRETCH; k < end; k++) {
            const double noise = 3.5e-4 * (rand() / (double)RAND_MAX - 0.5);
            const double command = regulator_step(&state, (regulator_real)(-output - noise));
            squares += output * output;
            output = 0.97 * output + 0.03 * inner;
            inner = 0.6 * inner + 0.4 * delayed;
            delayed = command + loads[k % TENTHS];
        }
        printf("%g\n", sqrt(squares / STRETCH));
    }
    return 0;
}
