"""Targets that the learner misses. Each test keeps its target, and is expected to fail.

A test here that passes fails the run, so that its line is deleted. Those in `ERRATIC` depend on
rounding, and may go either way. docs/method.md gives the causes.
"""

LEAN_BUDGET = "the lean export takes a third more instructions, and more flash, than its budget"

MISSED = {
    "in quick moves shorter than a turn, what whole turns taught gains less than 10 times": [
        "test_what_was_learnt_holds_through[short moves]",
    ],
    "under P control the start's transient passes for noise, and costs a turn": [
        "test_an_angle_is_learnt_within_a_few_turns[lag, P]",
    ],
    "the linear model misjudges an actuator that is often cut off": [
        "test_an_actuator_that_rests_at_a_limit_in_every_cycle[400.7]",
        "test_an_actuator_that_rests_at_a_limit_in_every_cycle[2500.0]",
        "test_it_learns_from_the_command_that_was_applied",
    ],
    "a frozen shape is tried again on a load or a plant that it does not fit": [
        "test_falls_back_under_another_load_and_returns_with_its_own[far larger]",
        "test_an_actuator_that_has_no_effect_is_soon_left_alone",
    ],
    "a rough model saves little": [
        "test_a_rough_model_takes_the_place_of_the_probe[dead time]",
    ],
    "slow noise can pass for the load of a cycle, and draws a probe": [
        "test_with_a_cue_and_nothing_that_repeats_it_is_the_pid[slow-cycle]",
    ],
}

ERRATIC = {
    "a harmonic that is found before its fundamental can keep a memory of its own": [
        "test_outages_that_are_short_beside_the_period[2300]",
    ],
    "single precision can lock on at another speed, which nothing corrects in a replay": [
        "test_matches_python[integrator-single]",
    ],
    "noise or random steps are now and then taken for a load that repeats, and draw a probe": [
        "test_with_nothing_to_learn_it_is_exactly_the_pid[steps-inverse response]",
        "test_with_nothing_to_learn_it_is_exactly_the_pid[white noise-two lags, PID]",
    ],
    "against a tight rate limit the error can rise for a period": [
        "test_the_learner_does_not_wind_up_against_a_limit[{'rate_limit': 5.0}]",
    ],
    "an actuator that does not answer is tried harder than it should be": [
        "test_the_actuator_is_disconnected_for_ten_periods[True-two lags]",
    ],
    "six periods after a huge spike the reduction is some 80 times, not 100": [
        "test_a_spike_does_not_spoil_what_was_learnt[1000000.0-two lags]",
        "test_a_spike_does_not_spoil_what_was_learnt[-1e+29-two lags]",
    ],
    "a rough model saves little": [
        "test_a_rough_model_takes_the_place_of_the_probe[lag]",
        "test_a_rough_model_takes_the_place_of_the_probe[two lags]",
    ],
}
