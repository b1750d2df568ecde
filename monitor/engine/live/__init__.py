"""Figures between closes. They read a book and never change it."""
