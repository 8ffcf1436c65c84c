"""One module for each command, with the functions `configure(parser)` and `run(args)`."""
