"""Find the cheapest placement and routing of service chains."""
