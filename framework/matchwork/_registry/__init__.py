"""Finding installed components and naming them by spec strings."""
