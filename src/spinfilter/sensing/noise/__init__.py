"""Noise spectra from decays."""
