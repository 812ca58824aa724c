"""Arithmetic on plain complex numbers, one in each vector lane."""
