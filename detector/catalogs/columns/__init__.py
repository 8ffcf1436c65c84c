"""Which column holds which field of an event, and the event that a row then stands for."""
