"""The contour engine: a number is complex, with one value of g in each vector lane."""
