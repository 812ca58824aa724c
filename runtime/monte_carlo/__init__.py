"""Hybrid Monte Carlo at a finite β."""
