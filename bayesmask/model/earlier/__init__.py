"""Earlier records in a model: matching them to it, their likelihood, and what they add to the new records."""
