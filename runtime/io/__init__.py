"""Run files, safe writing, text files as people save them, and what passes a terminal."""
