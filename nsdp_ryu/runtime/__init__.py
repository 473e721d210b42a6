"""Threads, sockets and processes that carry out the control loop's actions."""
