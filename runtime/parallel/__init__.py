"""The processes that share one lattice, and the part that each of them holds."""
