/* A user's program, written against release 1.1.0. It is only ever added to, and uses every name
 * of that release's interface. It prints the last turn's RMS error over the first's. */
#include <math.h>
#include <stdio.h>

#include "regulator.h"

#define TURN 120
#define TURNS 40

static regulator_state state;

static int is_sound(const regulator_status *status)
{
    const int phases[] = {regulator_WATCHING, regulator_PROBING,    regulator_LEARNING,
                          regulator_ACTIVE,   regulator_BACKED_OFF, regulator_FROZEN};
    const int hindrances[] = {regulator_UNHINDERED,   regulator_NOTHING_REPEATS, regulator_ERROR_GREW,
                              regulator_LOAD_CHANGED, regulator_NO_READINGS,     regulator_NO_EFFECT,
                              regulator_SATURATED,    regulator_NO_SCALE,        regulator_NO_PROBE,
                              regulator_OUT_OF_BAND,  regulator_NO_ANGLE};
    const int64_t faults = status->bad_readings + status->bad_intervals + status->pauses +
                           status->spikes + status->stuck + status->saturated + status->back_offs;
    for (int code = 0; code < 11; code++) { /* Logs may hold the numbers. */
        if (hindrances[code] != code || (code < 6 && phases[code] != code)) return 0;
    }
    return status->phase >= regulator_LEARNING && status->hindrance == regulator_UNHINDERED &&
           status->engaged && !status->timed_out && status->samples == TURN * TURNS && faults == 0 &&
           fabs(status->period / regulator_DT - TURN) < 1 && status->uncertainty < 1 &&
           status->reduction > 1;
}

int main(void)
{
    double output = 0, squares[TURNS] = {0};
    regulator_status status;
    regulator_init(&state);
    for (int sample = 0; sample < TURN * TURNS; sample++) {
        const double angle = 6.283185307179586 * (sample % TURN) / TURN;
        regulator_real command;
        if (!regulator_angle(&state, 0, (regulator_real)angle)) return 1;
        regulator_elapsed(&state, regulator_DT);
        regulator_applied(&state, state.command);
        regulator_bias(&state, 0);
        regulator_measurement(&state, (regulator_real)output);
        command = regulator_step(&state, (regulator_real)-output);
        output += 0.03 * (command + sin(angle) - output);
        squares[sample / TURN] += output * output;
    }
    regulator_get_status(&state, &status);
    if (!is_sound(&status) || !regulator_engaged(&state) || state.feedforward == 0) return 2;
    if (regulator_start_cycle(&state, 99)) return 3;
    {
        static unsigned char block[regulator_BLOCK_BYTES];
        regulator_freeze(&state);
        regulator_resume(&state);
        if (!regulator_load(&state, block, regulator_save(&state, block, sizeof block))) return 4;
    }
    printf("%g\n", sqrt(squares[TURNS - 1] / squares[0]));
    return 0;
}
