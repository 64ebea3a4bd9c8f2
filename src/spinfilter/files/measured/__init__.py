"""Readers of measured files. Each format gives a `Table`, and `roles` says what it holds."""
