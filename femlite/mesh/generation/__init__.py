"""Making meshes: grids, polygons, disks, balls and spheres."""
