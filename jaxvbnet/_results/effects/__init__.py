"""Effects through the whole network: by time, by frequency, and on new data."""
