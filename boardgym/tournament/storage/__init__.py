"""Keeping results, and reading them back."""
