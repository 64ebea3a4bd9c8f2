"""The effects that a gate is scored on, one file each. `scorer.TERMS` lists them."""
