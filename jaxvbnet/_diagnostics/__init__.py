"""Tests of the model's assumptions, and what they tell the user."""
