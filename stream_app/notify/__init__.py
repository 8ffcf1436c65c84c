"""`stscore notify`: sends notifications, and changes in the monitor's state, to people through Apprise."""
