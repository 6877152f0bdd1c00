"""Many rows as a few weighted ones, and the check of that."""
