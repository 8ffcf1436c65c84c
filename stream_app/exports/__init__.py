"""Queries and output formats for the stored alarms and events, and the log of acknowledgements."""
