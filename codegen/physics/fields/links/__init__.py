"""A matrix of SU(N) on each link: a gauge field."""
