"""What every method shares: the problem as arrays, routes, pricing and repair."""
