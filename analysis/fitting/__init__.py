"""The fit to infinite volume, and scans of its parameters."""
