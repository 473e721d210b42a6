"""The rules of a plan, compiled with no switches to ask."""
