"""The way back: from a measured experiment to a better register."""
