"""Find plans with integer constraints: whole units of capacity, whole flows, or both."""
