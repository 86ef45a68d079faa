"""The sums behind the tests of the residuals, for a block of nodes."""
