"""Assembly and solution on several MPI ranks. A serial run never imports this package."""
