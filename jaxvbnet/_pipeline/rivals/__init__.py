"""Rival explanations of a regression's links: when to look for them, and which model to believe."""
