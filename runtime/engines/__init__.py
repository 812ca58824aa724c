"""The engines: each owns a field in memory and calls a generated kernel on it."""
