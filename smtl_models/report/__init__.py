"""Tables and plots. This package draws what it is handed and solves nothing."""
