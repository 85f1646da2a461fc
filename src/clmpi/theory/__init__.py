"""Closed forms and mean-field theory."""
