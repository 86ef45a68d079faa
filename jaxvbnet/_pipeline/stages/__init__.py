"""Each stage is a function of its arguments alone: it starts no workers, writes no file and gives no warning."""
