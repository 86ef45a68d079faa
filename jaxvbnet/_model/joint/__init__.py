"""The parts of the joint model: links from lag 0, hidden causes, and noise that is added to the measurements."""
