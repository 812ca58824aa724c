"""Run files, safe writing, and text files as people save them."""
