"""The fits in step size and volume, and scans of their parameters."""
