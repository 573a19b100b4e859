"""Files. meshio and h5py load on first use."""
