"""The regulator of the paper."""
