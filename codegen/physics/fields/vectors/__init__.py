"""A real or complex unit vector at each site."""
