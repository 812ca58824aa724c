"""Reading runs, tables and reduced data, and writing exports."""
