"""The optimisers that families share."""
