"""From files to histories and stored means: run files, nsptpp results, tables and reduced data."""
