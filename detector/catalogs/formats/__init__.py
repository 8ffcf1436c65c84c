"""The file formats. `files` recognises a format by its content, and calls its reader."""
