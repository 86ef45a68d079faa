"""What the library shares with the host program and the operating system."""
