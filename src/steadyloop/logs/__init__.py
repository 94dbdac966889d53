"""Reading a loop's log, and judging how much of its error could be learnt away."""
