"""Running a model over more than one array: time series and files."""
