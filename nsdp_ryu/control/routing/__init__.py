"""The demands: how they are measured, which routes they take, and how those are repaired."""
