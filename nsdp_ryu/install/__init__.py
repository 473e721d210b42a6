"""Brings the switches to the wanted rules: only the difference, new before old, confirmed."""
