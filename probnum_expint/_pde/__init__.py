"""PDEs that are solved at several resolutions, to measure the error of the grid."""
