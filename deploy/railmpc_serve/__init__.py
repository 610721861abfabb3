"""The Ray Serve application and the dispatcher's page."""
