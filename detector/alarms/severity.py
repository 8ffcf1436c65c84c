"""How soon a person should look at the detector's news."""

from detector.rules.rule import CRITICAL, INFO, SEVERITIES, WARNING

__all__ = ["CRITICAL", "INFO", "SEVERITIES", "WARNING"]
