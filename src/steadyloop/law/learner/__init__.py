"""The learner behind `Regulator` and `Compensator`: functions over one record of numbers.

Read `_state` for the vocabulary and `_step` for the order of work.
"""
