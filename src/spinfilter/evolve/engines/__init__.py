"""The ways of evolving nuclei and the control, from which the methods are built."""
