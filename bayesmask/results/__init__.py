"""The three ways to fit, their results and notes, and saving them."""
