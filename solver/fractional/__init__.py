"""Finish a fractional plan: fit the capacities and prove the gap."""
