"""Series in a coupling that keep their correlations through arithmetic."""
