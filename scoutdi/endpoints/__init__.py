"""The endpoints and filters that beans add to a web app. Nothing here knows a web framework."""
