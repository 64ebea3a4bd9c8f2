"""Spectra, measurement plans and fits."""
