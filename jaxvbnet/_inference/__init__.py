"""`infer`: the road from recordings to a network."""
