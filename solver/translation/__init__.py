"""Translate between plans, which use names, and the arrays that the methods work on."""
