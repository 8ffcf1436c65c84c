"""Where events come from, and how they reach the events topic. See docs/feeds.md."""
