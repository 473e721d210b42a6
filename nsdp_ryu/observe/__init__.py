"""What the switches tell us: links, hosts and rates."""
