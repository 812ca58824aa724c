"""The compiler, the cache, and loading what they give."""
