"""The search of the continuous-time model, and its place beside the models on a grid."""
