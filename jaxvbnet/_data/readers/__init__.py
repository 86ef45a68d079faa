"""From files, in whatever form they were saved, to frames."""
