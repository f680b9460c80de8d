"""Tables of data from CSV files, .npy files and frames."""
