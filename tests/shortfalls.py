"""Targets that the learner misses. Each test keeps its target, and is expected to fail.

A test here that passes fails the run, so that its line is deleted. Those in `ERRATIC` depend on
rounding, and may go either way.
"""

LEAN_BUDGET = "the lean export takes a fifth more instructions, and more flash, than its budget"

MISSED = {
    "a cycle under P control with pauses of any length gains 2 to 3 times, not 10": [
        "test_a_cycle_is_learnt[any pause-lag, P]",
    ],
    "in quick moves shorter than a turn, what whole turns taught gains 7 times, not 10": [
        "test_what_was_learnt_holds_through[short moves]",
    ],
    "the linear model misjudges an actuator that is often cut off": [
        "test_an_actuator_that_rests_at_a_limit_in_every_cycle[2500.0]",
        "test_it_learns_from_the_command_that_was_applied",
    ],
    "a load that changes its rate while it is being learnt is let go after two periods": [
        "test_the_feedforward_goes_when_its_load_changes_its_rate[12]",
    ],
    "a frozen shape is tried again on a load or a plant that it does not fit": [
        "test_falls_back_under_another_load_and_returns_with_its_own[far larger]",
    ],
    "a rough model saves little": [
        "test_a_rough_model_takes_the_place_of_the_probe[dead time]",
    ],
    "under P control the commands drift apart after a change of layout": [
        "test_with_another_layout_it_carries_on_from_what_was_learnt[None-lag, P]",
    ],
}

ERRATIC = {
    "one run of random steps in five is taken for a load that repeats, for a period or two": [
        "test_with_nothing_to_learn_it_is_exactly_the_pid[steps-inverse response]",
    ],
    "against a tight rate limit the error rises by up to 1.35 times for a period": [
        "test_the_learner_does_not_wind_up_against_a_limit[{'rate_limit': 5.0}]",
    ],
    "an actuator that does not answer is tried harder, and more often, than it should be": [
        "test_the_actuator_is_disconnected_for_ten_periods[True-lag]",
        "test_an_actuator_that_never_answers_is_mostly_left_alone[None]",
    ],
    "unrelated tones in the setpoint are taken for harmonics": [
        "test_each_kind_of_signal[tones-setpoint-lag]",
        "test_each_kind_of_signal[tones-setpoint-servo]",
    ],
}
