"""Frozen values: registers, sequences, noise, isotopes and units."""
