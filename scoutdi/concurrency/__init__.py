"""What every running part stands on: the event loop, the clock, and code that is sync and async at once."""
