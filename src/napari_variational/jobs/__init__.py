"""One run of a model on one picture: its frames, its companion images and its outputs."""
