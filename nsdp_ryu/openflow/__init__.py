"""Translation between the control loop's values and OpenFlow 1.3 messages."""
