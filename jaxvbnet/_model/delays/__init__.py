"""Responses that begin late: the scan that finds them, and the dead times that let a link hold them."""
