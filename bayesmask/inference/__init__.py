"""The search for modes, NUTS, optimization and the likelihood region."""
