"""``nsdp experiment``: play a timeline in the lab, and record what happens."""
