"""A fitted series at a finite β, and what it misses of the full theory."""
