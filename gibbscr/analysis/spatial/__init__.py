"""Where the animals of a spatial fit live: the surface of density, the centres, and the number in a region."""
