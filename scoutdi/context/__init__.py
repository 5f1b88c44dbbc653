"""The state that accompanies a call: its run context, cancellation, transaction and permissions."""
