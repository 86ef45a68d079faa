"""What is kept on disk: the schemas of the stored formats, their migrations, results and checkpoints."""
