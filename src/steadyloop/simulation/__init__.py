"""Plants, adapters, the hybrid and sampled simulators, and their one result type."""
