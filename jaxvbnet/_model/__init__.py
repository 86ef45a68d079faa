"""What is fitted: terms, noise models and priors, and the residuals that they leave."""
