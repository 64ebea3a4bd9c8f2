"""The filter formulas. They share no code with exact evolution, so each tests the other."""
