"""What is usual: the reference, its calendar, its observation interval and its rate at each place."""
