"""Stored alarms and events for people and for other programs."""
