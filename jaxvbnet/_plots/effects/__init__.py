"""Pictures of effects through the whole network, and of forecasts."""
