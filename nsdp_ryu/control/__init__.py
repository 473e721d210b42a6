"""The control loop. It takes events and the time, returns actions, and does no input or output."""
