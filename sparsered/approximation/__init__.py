"""Approximate reduction, within a proven error."""
