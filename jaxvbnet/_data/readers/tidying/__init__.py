"""From a table as people keep it to one with a row for each time and a column for each channel."""
