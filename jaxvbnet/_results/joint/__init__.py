"""What the joint model adds to a result: pairs, hidden causes and added noise."""
