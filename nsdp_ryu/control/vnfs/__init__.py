"""The VNF instances: when they start and stop, how large they are, and whether they work."""
