"""The worker: Faust agents that route events and scan tiles, and the relay that publishes."""
