"""Schedules, the timer, the pool and semaphores."""
