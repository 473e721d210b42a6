"""Methods side by side, on one scenario or over a time series of demands."""
