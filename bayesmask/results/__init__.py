"""Fits, the answers that follow from them, and saving them."""
