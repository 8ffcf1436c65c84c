"""The ST-Score detector."""
