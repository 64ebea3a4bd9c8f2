"""Searching for gates, and scoring them."""
