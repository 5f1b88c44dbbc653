"""The console, a local web page that shows a running app, and the HTML file of `scoutdi graph`."""
