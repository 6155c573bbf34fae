"""The contours of a run in its panel: shown, gone back through, and filmed."""
