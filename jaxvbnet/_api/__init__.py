"""What users call: `infer`, `Network`, `load` and `stability`."""
