"""Several drives on one piece of ground, and a radio network between them."""
