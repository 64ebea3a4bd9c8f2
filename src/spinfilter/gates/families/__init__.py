"""The kinds of sequence that a search tries, one file each."""
