"""Saving a book, and bringing it back."""
