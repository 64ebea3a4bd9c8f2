"""From measured traces to a register, with no starting values."""
