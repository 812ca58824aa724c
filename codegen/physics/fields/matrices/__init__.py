"""A matrix of SU(N) at each site."""
