"""The packets that switches send to the controller."""
