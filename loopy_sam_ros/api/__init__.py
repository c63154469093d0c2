"""The public Python interface. docs/python.md has examples."""
