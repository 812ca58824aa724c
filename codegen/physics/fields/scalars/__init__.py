"""A real number at each site."""
