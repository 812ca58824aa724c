"""The series of one lattice at zero step size."""
