"""From a circuit to one program for a centre, and what that will read out."""
