"""What follows a call: run context, monitor, transaction and permissions."""
