"""The fitted equations run on data: one step ahead, as a forecast, or freely."""
