component steadyloop_test_axis "Two like axes on the same random moves, with a screw's error";
pin out float command;
pin out float speed "Of the command, as a velocity feedforward.";
pin out float position_#[2];
pin in float drive_#[2];
pin out float squares_#[2] "Of the following error, once the time to learn is over.";
pin out bit done;
variable double velocity[2];
variable double from;
variable double to;
variable int elapsed;
variable int duration;
variable int samples;
variable unsigned seed = 1;
function _ fp;
license "MIT";
;;
/* Time is counted in samples, so the result does not depend on how late the thread runs. */
#include "rtapi_math.h"

#define LEARNING 100000
#define JUDGING 30000
#define PITCH 5.0

FUNCTION(_)
{
    const double dt = period * 1e-9;
    double share, next;
    int axis;
    if (samples == LEARNING + JUDGING) {
        done = 1;
        return;
    }
    samples++;
    for (axis = 0; axis < 2; axis++) { /* A drive in velocity mode, with a lag of 5 samples. */
        const double angle = 2 * M_PI * position(axis) / PITCH;
        const double ripple = 1e-3 * (sin(angle) + 0.5 * sin(4 * angle + 1));
        const double miss = command - position(axis);
        squares(axis) += (samples > LEARNING) * miss * miss;
        velocity[axis] += 0.2 * (drive(axis) * dt + ripple - velocity[axis]);
        position(axis) += velocity[axis];
    }
    if (++elapsed > duration + 300) { /* A move of 20 to 120 either way, and then a rest. */
        seed = seed * 1664525u + 1013904223u;
        from = to;
        to += (20.0 + (seed >> 8) % 100) * ((seed >> 30 & 1) == (fabs(to) < 200 || to > 0) ? -1 : 1);
        duration = (int)(fabs(to - from) * (50 + (seed >> 16) % 100));
        elapsed = 0;
    }
    share = duration > 0 && elapsed < duration ? (double)elapsed / duration : 1;
    next = from + (to - from) * (share - sin(2 * M_PI * share) / (2 * M_PI));
    speed = (next - command) / dt;
    command = next;
}
