"""The physics that gates and sensing both need."""
