"""Find plans that pay for whole units."""
