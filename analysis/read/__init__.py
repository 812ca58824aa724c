"""From files to histories and stored means: run files, nsptpp results, tables and reduced data.

Each file is judged by its content. A folder stands for the runs under it or, if it has none, for
its reduced data and tables. A warning names whatever is left out.
"""
