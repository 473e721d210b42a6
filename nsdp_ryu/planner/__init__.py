"""What runs in the solver's process, and the messages that it exchanges with the control loop."""
