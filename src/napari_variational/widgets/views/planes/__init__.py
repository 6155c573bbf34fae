"""A volume along its three axes, side by side."""
