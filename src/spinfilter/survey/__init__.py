"""Many random centres, on any executor."""
