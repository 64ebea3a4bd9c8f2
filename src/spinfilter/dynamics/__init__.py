"""Exact evolution."""
