/* ---- Arithmetic ---- */

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "Compile without -ffast-math: it deletes the checks for bad readings."
#endif

#define REAL(x) ((regulator_real)(x))

static regulator_real regulator_min(regulator_real a, regulator_real b)
{
    return a < b ? a : b;
}

static regulator_real regulator_max(regulator_real a, regulator_real b)
{
    return a > b ? a : b;
}

/* The result is within the bounds even if the value is NaN. */
static regulator_real regulator_clip(regulator_real value, regulator_real low, regulator_real high)
{
    return regulator_min(regulator_max(value, low), high);
}

/* False for NaN, infinity, and anything larger than a real signal can be. */
static int regulator_is_sane(regulator_real value)
{
    return value >= -LARGEST && value <= LARGEST;
}

static void regulator_clear(regulator_state *state)
{
    unsigned char *bytes = (unsigned char *)state;
    for (unsigned long i = 0; i < sizeof *state; i++) {
        bytes[i] = 0;
    }
}
