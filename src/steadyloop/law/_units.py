"""The units in which an export computes.

The learner works with powers, and products of powers, which soon leave the range of single
precision. So an export multiplies errors and commands by powers of two, which loses nothing.
"""

ERROR_EXPONENT = 0
COMMAND_EXPONENT = 0
ERROR_SCALE = 2.0**ERROR_EXPONENT
COMMAND_SCALE = 2.0**COMMAND_EXPONENT
LARGEST_EXPONENT = 1023  # Of a float.
LARGEST_FLOAT = 2.0**LARGEST_EXPONENT
