/* ---- The limits ---- */

/* Add the feedforward to the feedback, within every limit. */
static regulator_real regulator_limit(regulator_state *state, regulator_real feedback,
                                      regulator_real feedforward)
{
    regulator_real wanted, paced;
    state->planned = feedback + feedforward;
    state->feedforward = regulator_clip(feedforward, -MAX_FEEDFORWARD, MAX_FEEDFORWARD);
    paced = wanted = feedback + state->feedforward;
    if (state->started) {
        paced = regulator_clip(wanted, state->command - RATE, state->command + RATE);
    }
    state->blocked = wanted - paced;
    state->command = regulator_clip(paced, LOWEST_COMMAND, HIGHEST_COMMAND);
    state->playback.clipped = state->command != state->planned;
    state->started = 1;
    return state->command;
}

int regulator_engaged(const regulator_state *state)
{
    int engaged = 0;
    for (int index = 0; index < TONES; index++) {
        engaged |= state->playback.tracks[index].engaged;
    }
    return engaged;
}
