/* ---- Arithmetic ---- */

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

/* Add to a sum. In single precision, carry over what rounding has lost, or small steps vanish. */
static regulator_real regulator_accumulate(regulator_real sum, regulator_real term,
                                           regulator_real *carry)
{
    regulator_real total;
    term += *carry;
    total = sum + term;
    *carry = SINGLE && regulator_is_sane(total) ? term - (total - sum) : 0;
    return total;
}

/* ---- The law: u = KP rho(e) e + sat(mean(eta)), with eta' = M eta + N u ---- */

/* Advance the internal model by one sample, exactly, under the last command. In single precision
 * the matrix holds only the change, which a sum with the identity would round away. */
static void regulator_hold(regulator_state *state)
{
    regulator_real next[ORDER];
    for (int i = 0; i < ORDER; i++) {
        next[i] = regulator_drive[i] * state->command;
        for (int j = 0; j < ORDER; j++) {
            next[i] += regulator_transition[i][j] * state->eta[j];
        }
    }
    for (int i = 0; i < ORDER; i++) {
        const regulator_real kept = SINGLE ? state->eta[i] : 0;
        state->eta[i] = regulator_accumulate(kept, next[i], &state->carry[i]);
    }
}

/* The two stationary correlations, from the square of the distance in length scales. Their weights
 * are large and nearly cancel, so single precision takes only each one's difference from 1. */
static regulator_real regulator_squared_exponential(regulator_real square)
{
    return SINGLE ? MATH(expm1)(REAL(-0.5) * square) : MATH(exp)(REAL(-0.5) * square);
}

static regulator_real regulator_matern(regulator_real square)
{
    const regulator_real a = MATH(sqrt)(5 * square), decay = MATH(exp)(-a);
    if (SINGLE && a < 1) { /* The series of exp(a) - (1 + a + a^2 / 3), so that nothing cancels. */
        regulator_real tail = 1;
        for (int n = 11; n > 3; n--) {
            tail = 1 + tail * a / REAL(n);
        }
        return -decay * a * a * (1 + a * tail) / 6;
    }
    return (decay > 0 ? (1 + a + a * a / 3) * decay : 0) - SINGLE;
}

/* The Gaussian process's mean at the internal model's state, saturated: the linear term's slopes,
 * and then each stationary term. A Matern term comes last. */
static regulator_real regulator_mean(const regulator_state *state)
{
    regulator_real point[ORDER], total = BIAS;
    for (int k = 0; k < SLOPES; k++) {
        total += regulator_slopes[k] * (state->eta[k] - regulator_offset[k]);
    }
    for (int term = 0; term < TERMS; term++) {
        const int matern = HAS_MATERN && term == TERMS - 1;
        for (int k = 0; k < ORDER; k++) {
            point[k] = (state->eta[k] - regulator_offset[k]) * regulator_gain[term][k];
        }
        for (int i = term * CENTRES; i < (term + 1) * CENTRES; i++) {
            regulator_real square = 0;
            for (int k = 0; k < ORDER; k++) {
                const regulator_real gap = point[k] - regulator_centres[i][k];
                square += gap * gap;
            }
            total += regulator_weights[i]
                     * (matern ? regulator_matern(square) : regulator_squared_exponential(square));
        }
    }
    return regulator_is_sane(total) ? regulator_clip(total, -SATURATION, SATURATION) : 0;
}

static regulator_real regulator_feed_back(regulator_real error)
{
    regulator_real gain = 0;
    for (int power = DEGREE; power >= 0; power--) {
        gain = gain * error + regulator_rho[power];
    }
    return KP * gain * error;
}

/* With a reading: the law, blended back in for a while after a gap. */
static regulator_real regulator_follow(regulator_state *state, regulator_real feedback)
{
    regulator_real wanted = feedback + state->feedforward;
    if (state->gap > 0) {
        state->recovery = regulator_min(state->gap, JUMP_INTERVAL);
        state->gap = 0;
    }
    state->feedback = feedback;
    if (state->recovery > DT) {
        wanted = state->command + (wanted - state->command) * DT / state->recovery;
    }
    state->recovery = regulator_max(0, state->recovery - DT);
    return wanted;
}

/* Without one: run on the model for as long as its data span, then fade it out as slowly. */
static regulator_real regulator_coast(regulator_state *state)
{
    state->gap = regulator_min(state->gap + DT, LARGEST);
    state->feedback *= HELD_FEEDBACK;
    state->feedforward *= regulator_clip(2 - state->gap / MEMORY, 0, 1);
    return state->feedback + state->feedforward;
}

void regulator_init(regulator_state *state)
{
    regulator_clear(state);
    for (int i = 0; i < ORDER; i++) {
        state->eta[i] = regulator_first_eta[i];
    }
    state->command = FIRST_COMMAND;
    state->feedback = FIRST_FEEDBACK;
    state->gap = FIRST_GAP;
    state->recovery = FIRST_RECOVERY;
    state->started = HAS_STARTED;
}

regulator_real regulator_step(regulator_state *state, regulator_real error)
{
    const regulator_real feedback = regulator_feed_back(error);
    const int valid = regulator_is_sane(error) && regulator_is_sane(feedback);
    regulator_real wanted;
    if (state->started) {
        regulator_hold(state);
    }
    state->started = 1;
    state->feedforward = regulator_mean(state);
    wanted = valid ? regulator_follow(state, feedback) : regulator_coast(state);
    wanted = regulator_clip(wanted, -LARGEST, LARGEST);
    state->command = regulator_clip(wanted, LOWEST_COMMAND, HIGHEST_COMMAND);
    return state->command;
}
