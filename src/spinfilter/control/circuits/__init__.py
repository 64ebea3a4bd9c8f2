"""From a circuit to one program, and what that program will read out."""
