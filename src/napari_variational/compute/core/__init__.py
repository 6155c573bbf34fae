"""What every model stands on: its declaration, the input door, the driver and the results."""
