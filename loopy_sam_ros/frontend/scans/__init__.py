"""Whole scans, as opposed to the trunks in them."""
