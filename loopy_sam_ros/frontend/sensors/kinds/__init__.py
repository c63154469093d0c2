"""One module for each kind of reading. registry.py lists them."""
