"""Numeric arrays and tables out of users' files."""
