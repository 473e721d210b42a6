"""Rules as plain values, and the compilation of services and routes into them."""
