"""Add new records to those of a fit, so that nothing counts twice, and keep its priors."""
