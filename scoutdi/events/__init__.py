"""Events: their delivery to observers, and the events that scoutdi itself fires."""
