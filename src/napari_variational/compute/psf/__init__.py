"""Point spread functions: shapes, optics, and measured ones."""
