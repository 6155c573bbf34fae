"""What every model stands on: its declaration, its input, the driver and the results."""
