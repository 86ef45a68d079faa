"""The tests of the residuals of a large network, a long record or a sweep, in compiled blocks."""
