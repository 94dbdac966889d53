/* ---- The PID, with time in samples ---- */

static regulator_real regulator_output(const regulator_pid *pid)
{
    return pid->proportional + pid->integral + (1 - pid->muted) * pid->derivative + pid->bump;
}

/* The feedback without a reading: the integral holds, and a stale proportional term fades. */
static regulator_real regulator_coast(regulator_pid *pid)
{
    if (pid->waited > BRIDGED && KI != 0) { /* Without an integral, KP holds the load. */
        pid->proportional *= STALE_FADE;
    }
    if (pid->waited > BRIDGED) {
        pid->derivative = 0;
    }
    pid->bump *= STALE_FADE;
    return regulator_output(pid);
}

/* The feedback. Its integral does not grow against the rate limit, which has `blocked` so much. */
static regulator_real regulator_feed_back(regulator_pid *pid, regulator_real error,
                                          regulator_real blocked)
{
    const int resumed = pid->waited > BRIDGED + 1;
    const regulator_real proportional = regulator_clip(KP * error, -LARGEST, LARGEST);
    const regulator_real growth = KI * error * (resumed ? 1 : pid->waited);
    if (resumed) {
        pid->derivative = 0;
    } else {
        const regulator_real change = KD * (error - pid->previous);
        pid->derivative = (FILTER * pid->derivative + change) / (FILTER + pid->waited);
        pid->derivative = regulator_clip(pid->derivative, -LARGEST, LARGEST);
    }
    pid->bump = STALE_FADE * pid->bump + (resumed ? pid->proportional - proportional : 0);
    pid->muted = resumed ? 1 : STALE_FADE * pid->muted;
    if (KI != 0 && !(growth > 0 && blocked > 0) && !(growth < 0 && blocked < 0)) {
        const regulator_real sum = regulator_accumulate(pid->integral, growth, &pid->carry);
        pid->integral = regulator_clip(sum, LOWEST_COMMAND, HIGHEST_COMMAND);
        if (pid->integral != sum) {
            pid->carry = 0;
        }
    }
    pid->proportional = proportional;
    pid->previous = error;
    pid->waited = 0;
    return regulator_output(pid);
}

/* Make the last feedback equal `command`, so that the next one follows on from it. */
static void regulator_take_over(regulator_pid *pid, regulator_real command)
{
    const regulator_real offset = command - pid->proportional;
    pid->integral = KI != 0 ? regulator_clip(offset, LOWEST_COMMAND, HIGHEST_COMMAND) : offset;
    pid->bump = offset - pid->integral;
    pid->derivative = pid->carry = 0;
    pid->muted = 1;
}

void regulator_init(regulator_state *state)
{
    regulator_clear(state);
    state->command = state->planned = INITIAL_COMMAND;
    state->handing_over = state->started = HAS_INITIAL_COMMAND;
}

regulator_real regulator_step(regulator_state *state, regulator_real error)
{
    const int valid = regulator_is_sane(error);
    const regulator_real feedforward = regulator_play(&state->playback, error, valid);
    regulator_pid *pid = &state->pid;
    regulator_real feedback;
    pid->waited += 1;
    feedback = valid ? regulator_feed_back(pid, error, state->blocked) : regulator_coast(pid);
    if (state->handing_over) {
        feedback = INITIAL_COMMAND - feedforward;
        regulator_take_over(pid, feedback);
        state->handing_over = !valid;
    }
    return regulator_limit(state, feedback, feedforward);
}
