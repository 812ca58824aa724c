"""What is known without simulation: exact coefficients and the finite-volume ansatz."""
