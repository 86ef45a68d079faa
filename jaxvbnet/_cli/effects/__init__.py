"""The commands that ask a saved result about effects, and check its forecasts."""
