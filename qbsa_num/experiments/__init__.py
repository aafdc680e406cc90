"""Measurements, their data, and the likelihood that these give."""
