"""The result in the forms of other tools."""
