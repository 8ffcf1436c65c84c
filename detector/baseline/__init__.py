"""Normal activity, as learned from the reference: its calendar, observation interval and background rates."""
