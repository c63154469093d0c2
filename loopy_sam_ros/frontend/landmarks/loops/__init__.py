"""Finding loops, and taking them back."""
