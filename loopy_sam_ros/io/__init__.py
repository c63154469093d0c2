"""Files and bags, in and out."""
