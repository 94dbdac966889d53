/* ---- The compensator ---- */

void regulator_init(regulator_state *state)
{
    regulator_clear(state);
}

regulator_real regulator_step(regulator_state *state, regulator_real error, regulator_real command)
{
    const int valid = regulator_is_sane(error) && regulator_is_sane(command);
    if (!regulator_is_sane(command)) {
        command = state->planned - state->feedforward;
    }
    return regulator_limit(state, command, regulator_play(&state->playback, error, valid));
}
